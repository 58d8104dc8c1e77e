#include "program.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

namespace nic::rows {
namespace {

constexpr int kVersion = 1, kMaxNodes = 1024, kMaxChannels = 2048, kMaxInputs = 16;
constexpr int kMaxKernel = 7, kMaxOffset = 64, kMaxSide = 1 << 14;

class Reader {
 public:
  Reader(const uint8_t* bytes, size_t size) : at_(bytes), left_(size) {}

  int number(int lowest, int highest) {
    const int32_t value = take<int32_t>(1)[0];
    require(lowest <= value && value <= highest, "a number is out of range");
    return value;
  }

  template <typename T>
  std::vector<T> take(int count) {
    const size_t size = static_cast<size_t>(count) * sizeof(T);
    require(size <= left_, "it is cut short");
    std::vector<T> values(static_cast<size_t>(count));
    std::memcpy(values.data(), at_, size);
    at_ += size;
    left_ -= size;
    return values;
  }

  bool finished() const { return left_ == 0; }

 private:
  const uint8_t* at_;
  size_t left_;
};

Axis read_axis(Reader& reader) {
  return {reader.number(-kMaxOffset, kMaxOffset), reader.number(-kMaxOffset, kMaxOffset),
          reader.number(1, 2), reader.number(1, kMaxSide)};
}

void read_kernel(Reader& reader, Node& node) {
  node.rows = reader.number(1, kMaxKernel);
  node.columns = reader.number(1, kMaxKernel);
}

void read_clip(Reader& reader, Node& node) {
  const std::vector<float> bounds = reader.take<float>(2);
  node.low = bounds[0];
  node.high = bounds[1];
}

// Each output channel gets the finest scale at which no kernel row's sum can leave an int32.
void narrow(Node& node, int into, int peak) {
  const size_t row = static_cast<size_t>(node.columns * into) * kGroup;
  const size_t block = row * static_cast<size_t>(node.rows);
  const double room = double{INT32_MAX} / peak - node.columns * into;
  node.narrow_weights.resize(node.weights.size());
  for (size_t channel = 0; channel < node.bias.size(); ++channel) {
    const size_t start = channel / kGroup * block, member = channel % kGroup;
    double largest = 0, largest_sum = 0;
    for (size_t first = start; first < start + block; first += row) {
      double sum = 0;
      for (size_t i = first + member; i < first + row; i += kGroup) {
        const double size = std::fabs(node.weights[i]);
        sum += size;
        largest = std::max(largest, size);
      }
      require(std::isfinite(sum), "a weight is not finite");
      largest_sum = std::max(largest_sum, sum);
    }
    const double step = std::max({1e-30, largest / INT16_MAX, largest_sum / room});
    node.scales.push_back(static_cast<float>(step));
    for (size_t tap = 0; tap < block / kGroup; ++tap) {
      const double weight = node.weights[start + tap * kGroup + member];
      node.narrow_weights[start + (tap / 2 * kGroup + member) * 2 + tap % 2] =
          static_cast<int16_t>(std::lrint(weight / step));
    }
  }
  node.weights = {};
}

// The file has PyTorch's order: output channel, input channel, kernel row, kernel column.
void read_conv(Reader& reader, Node& node, int into) {
  read_kernel(reader, node);
  read_clip(reader, node);
  const int taps = node.rows * node.columns, padded = round_up(node.channels, kGroup);
  const std::vector<float> stored = reader.take<float>(node.channels * into * taps);
  node.bias = reader.take<float>(node.channels);
  node.bias.resize(static_cast<size_t>(padded));
  node.weights.resize(static_cast<size_t>(padded * into * taps));
  const float* next = stored.data();
  for (int out = 0; out < node.channels; ++out) {
    float* first = node.weights.data() + out / kGroup * taps * into * kGroup + out % kGroup;
    for (int in = 0; in < into; ++in) {
      for (int tap = 0; tap < taps; ++tap) first[(tap * into + in) * kGroup] = *next++;
    }
  }
}

// Read what follows a node's inputs. False if they do not suit it.
bool read_settings(Reader& reader, Node& node, const std::vector<Node>& earlier) {
  const size_t count = node.inputs.size();
  const auto channels = [&](size_t i) { return earlier[node.inputs[i]].channels; };
  const bool like_input = count == 1 && channels(0) == node.channels;
  switch (node.op) {
    case Op::kInput:
      node.argument = reader.number(0, kMaxNodes);
      node.flag = reader.number(0, 1);
      return count == 0;
    case Op::kOutput:
    case Op::kPixels:
      node.argument = reader.number(0, kMaxNodes);
      return like_input && (node.op == Op::kOutput || node.channels == 3);
    case Op::kConstant:
      node.weights = reader.take<float>(node.channels);
      return count == 0;
    case Op::kWindow:
      node.argument = reader.number(0, kMaxChannels);
      node.flag = reader.number(0, 1);
      node.down = read_axis(reader);
      node.across = read_axis(reader);
      return count == 1 && node.argument + node.channels <= channels(0);
    case Op::kConcat: {
      node.flag = reader.number(0, 1);
      int total = 0;
      for (size_t i = 0; i < count; ++i) {
        if (node.flag && channels(i) != channels(0)) return false;
        total += channels(i);
      }
      return total == node.channels;
    }
    case Op::kShuffle:
      node.factor = reader.number(2, 4);
      return count == 1 && node.factor != 3 &&
             channels(0) == node.channels * node.factor * node.factor;
    case Op::kUnshuffle:
      return count == 1 && channels(0) * 4 == node.channels;
    case Op::kConv:
    case Op::kNarrowConv: {
      if (count != 1 && (count != 2 || channels(1) != node.channels)) return false;
      if (node.op == Op::kConv) {
        read_conv(reader, node, channels(0));
        return true;
      }
      read_conv(reader, node, 2 * (channels(0) - 1));
      narrow(node, 2 * (channels(0) - 1), earlier[node.inputs[0]].peak);
      return true;
    }
    case Op::kDepthwise:
      read_kernel(reader, node);
      node.weights = reader.take<float>(node.rows * node.columns * node.channels);
      node.bias = reader.take<float>(node.channels);
      return like_input;
    case Op::kNarrow:
      node.peak = reader.number(1, INT16_MAX);
      return count == 1 && node.channels > 1 && channels(0) == 2 * (node.channels - 1);
    case Op::kAdd:
    case Op::kMultiply:
    case Op::kDivide:
      return count == 2 && std::max(channels(0), channels(1)) == node.channels &&
             (channels(0) == channels(1) || std::min(channels(0), channels(1)) == 1);
    case Op::kClip:
      read_clip(reader, node);
      return like_input;
    case Op::kLeaky:
      node.constant = reader.take<float>(1)[0];
      return like_input;
    case Op::kNormalise:
      node.constant = reader.take<float>(1)[0];
      node.weights = reader.take<float>(node.channels);
      node.bias = reader.take<float>(node.channels);
      return like_input;
    case Op::kAttention:
      node.heads = reader.number(1, node.channels);
      node.flag = reader.number(0, 1);
      node.bias = reader.take<float>(node.heads * kOffsets * kOffsets);
      return count == 1 && channels(0) == 3 * node.channels && node.channels % node.heads == 0;
    default:
      return like_input;
  }
}

}  // namespace

void require(bool condition, const char* otherwise) {
  if (!condition) throw std::invalid_argument(otherwise);
}

Program::Program(const uint8_t* bytes, size_t size) {
  Reader reader(bytes, size);
  require(reader.number(1, INT32_MAX) == kVersion, "it is of a newer version; upgrade nic-toolkit");
  for (int index = 0, count = reader.number(1, kMaxNodes); index < count; ++index) {
    Node node{};
    node.op = static_cast<Op>(reader.number(0, static_cast<int>(Op::kAttention)));
    node.channels = reader.number(1, kMaxChannels);
    for (int left = reader.number(0, kMaxInputs); left > 0; --left) {
      node.inputs.push_back(static_cast<size_t>(reader.number(0, index - 1)));
      const Op source = nodes[node.inputs.back()].op;
      require(source != Op::kOutput && source != Op::kPixels, "an output is read again");
      require((source == Op::kNarrow) == (node.op == Op::kNarrowConv && node.inputs.size() == 1),
              "narrow rows and a narrow convolution go together");
    }
    require(read_settings(reader, node, nodes), "an operator's inputs do not suit it");
    nodes.push_back(std::move(node));
  }
  require(reader.finished(), "bytes follow its end");
}

}  // namespace nic::rows
