// webp.wasm has no code of ours: it exports libwebp's own functions.
