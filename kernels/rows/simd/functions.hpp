// Functions of a register, each within a few roundings of the truth.

constexpr float kLog2E = 1.44269504f;

// The terms run from the highest power down.
template <typename... Terms>
Floats polynomial(Floats x, float highest, Terms... terms) {
  Floats sum = all(highest);
  ((sum = multiply_add(sum, x, all(terms))), ...);
  return sum;
}

// With x = m * 2^e and m near 1, log(m) = 2 atanh((m - 1) / (m + 1)), whose series is short.
inline Floats logarithm(Floats x) {
  const Ints e = (bits(magnitude(x)) - bits(all(0.7071f))) >> 23;
  const Floats m = from_bits((Ints)((Unsigned)x - (Unsigned)shifted_up(e, 23)));
  const Floats s = (m - all(1)) / (m + all(1));
  const Floats series = polynomial(s * s, 2.0f / 9, 2.0f / 7, 2.0f / 5, 2.0f / 3, 2.0f);
  Floats result = multiply_add(as_floats(e), all(0.69314718f), series * s);
  result = choose(x < all(FLT_MIN), all(-INFINITY), result);
  result = choose(x <= all(FLT_MAX), result, x);
  return from_bits(bits(result) | (x < all(0)));  // All ones is a NaN.
}

inline Floats whole_power_of_two(Floats whole) {
  return from_bits(shifted_up(nearest_ints(whole + all(127)), 23));
}

// 2^x, as a whole power of two times the series for the rest. Beyond ±126 it stays as it is there.
inline Floats power_of_two(Floats x) {
  x = clip(x, all(-126), all(126));
  const Floats whole = nearest(x);
  return whole_power_of_two(whole) * polynomial(x - whole, 1.5403530e-4f, 1.3333558e-3f,
                                                9.6181291e-3f, 5.5504109e-2f, 0.24022651f,
                                                0.69314718f, 1.0f);
}

// More exact than by power_of_two, as priors take it. log(2) is in two parts, the first so short
// that its multiples are exact.
inline Floats exponential(Floats x) {
  x = clip(x, all(-87), all(88));
  const Floats whole = nearest(x * all(kLog2E));
  const Floats rest =
      multiply_add(whole, all(2.12194440e-4f), multiply_add(whole, all(-0.693359375f), x));
  return whole_power_of_two(whole) * polynomial(rest, 1.0f / 5040, 1.0f / 720, 1.0f / 120,
                                                1.0f / 24, 1.0f / 6, 0.5f, 1.0f, 1.0f);
}

// The normal distribution's tail is formula 26.2.17 of Abramowitz and Stegun, good to 7.5e-8.
inline Floats gelu(Floats x) {
  const Floats size = magnitude(x), t = all(1) / multiply_add(size, all(0.2316419f), all(1));
  const Floats series =
      polynomial(t, 1.330274429f, -1.821255978f, 1.781477937f, -0.356563782f, 0.319381530f);
  constexpr float log2_of_peak = -1.32574806f;  // 1 / sqrt(2 pi).
  const Floats density = power_of_two(multiply_add(x * x, all(-kLog2E / 2), all(log2_of_peak)));
  return multiply_add(-size * t, series * density, greater(all(0), x));
}
