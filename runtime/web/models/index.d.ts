// `make web` writes this module. Each address is spelled out there, so that a bundler sees it.

/** The shipped models by id, and each one's packs by decoder. The default is the first. */
export const MODELS: Record<string, Record<string, URL> | undefined>;

/** For each tune, the pack that encodes. */
export const ENCODERS: Record<string, { id: string; url: URL }>;
