import { LineReader as BaseLineReader } from '../../common/index.js';
import { ProtocolError } from './protocol.js';

/** Splits a byte stream into the protocol's lines. One that is too long is a protocol error. */
export class LineReader extends BaseLineReader {
  protected override limitError(message: string): Error {
    return new ProtocolError('limit', message);
  }
}
