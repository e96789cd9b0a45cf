import { deepStrictEqual, throws } from 'node:assert';
import fc from 'fast-check';
import t from 'tap';
import { LineReader } from '../../../common/index.js';
import { seeded } from './support.js';

const line = fc.array(fc.constantFrom('a', ' ', '\r', '\0', 'é', '附', '😀')).map((characters) => characters.join(''));
const cuts = fc.array(fc.nat(), { maxLength: 20 });

/** The text's bytes in pieces, which may be empty and may end inside a character. */
function chunksOf(text: string, cuts: number[]) {
  const bytes = Buffer.from(text);
  const starts = [0, ...cuts.map((cut) => cut % (bytes.length + 1))].sort((a, b) => a - b);
  return starts.map((start, index) => bytes.subarray(start, starts[index + 1]));
}

const terminated = (lines: string[]) => lines.map((each) => `${each}\n`).join('');
const longestOf = (lines: string[]) => Math.max(0, ...lines.map((each) => Buffer.byteLength(each)));

t.test('lines of up to the limit come out whole, however the stream is cut', async (t) => {
  const property = fc.property(fc.array(line), line, cuts, (lines, unfinished, cuts) => {
    const reader = new LineReader(longestOf([...lines, unfinished]));
    const read = chunksOf(terminated(lines) + unfinished, cuts).flatMap((chunk) => [...reader.read(chunk)]);
    deepStrictEqual([read, reader.held], [lines, Buffer.byteLength(unfinished)]);
  });
  t.doesNotThrow(() => fc.assert(property, seeded));
});

t.test('a line one byte too long is refused, finished or not, after the lines before it are delivered', async (t) => {
  const property = fc.property(fc.array(line), fc.constantFrom('', '\n', '\nnext\n'), cuts, (lines, rest, cuts) => {
    const reader = new LineReader(longestOf(lines));
    const chunks = chunksOf(terminated(lines) + 'x'.repeat(reader.limit + 1) + rest, cuts);
    const read: string[] = [];
    const readAll = () => {
      for (const chunk of chunks) for (const each of reader.read(chunk)) read.push(each);
    };
    throws(readAll, { name: 'PulseError', code: 'limit' });
    deepStrictEqual(read, lines);
  });
  t.doesNotThrow(() => fc.assert(property, seeded));
});

t.test('a new limit applies from the next line, even within one chunk', async (t) => {
  const reader = new LineReader(5);
  const lines = reader.read(Buffer.from('hello\na longer line\n'));
  t.equal(lines.next().value, 'hello');
  reader.limit = 100;
  t.strictSame([...lines], ['a longer line']);
});
