// `make web` copies this module from the npm package @jsquash/webp.
export default function load(settings: {
  instantiateWasm(imports: WebAssembly.Imports, done: (made: WebAssembly.Instance) => void): object;
}): Promise<{
  encode(rgba: Uint8Array, width: number, height: number, config: object): Uint8Array | null;
}>;
