/** Frames of bytes that follow their length, in four bytes and big-endian, as SASL and the helper both have them. */

export function withLength(bytes: Uint8Array): Buffer {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(bytes.length);
  return Buffer.concat([length, bytes]);
}

/** Reads a stream only as fast as it is asked to. Use it for one read at a time. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Buffer>;
  #rest: Buffer = Buffer.of();

  constructor(stream: AsyncIterable<Buffer>) {
    this.#chunks = stream[Symbol.asyncIterator]();
  }

  /** Whatever comes next. */
  async some(): Promise<Buffer> {
    const next = this.#rest.length > 0 ? { value: this.#rest } : await this.#chunks.next();
    this.#rest = Buffer.of();
    if (!next.value) throw new Error('the connection was closed');
    return next.value;
  }

  async exactly(length: number): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for (let missing = length; missing > 0;) {
      const chunk = await this.some();
      chunks.push(chunk.subarray(0, missing));
      this.#rest = chunk.subarray(missing);
      missing -= chunk.length;
    }
    return Buffer.concat(chunks);
  }

  async frame(limit: number): Promise<Buffer> {
    const length = (await this.exactly(4)).readUInt32BE();
    if (length > limit) throw new Error(`a frame of ${length} bytes is over the limit`);
    return this.exactly(length);
  }
}
