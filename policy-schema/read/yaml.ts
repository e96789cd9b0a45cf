/**
 * Parses YAML or JSON into plain values, and remembers where each was written. Every scalar stays a string, so YAML
 * never guesses a type for `no`, `080` or `8:00`. The key that holds a value decides its type later.
 */
import { createRequire } from 'node:module';
import type * as Yaml from 'js-yaml';
import { quoted } from '../../common/index.js';
import { type Path, PolicyError, type PolicyErrorCode, type Source } from '../language/problems.js';
import { needsQuotes } from '../language/typos.js';
import { LARGEST_FILE } from './decode.js';
import { Lines } from './lines.js';

const DEEPEST = 32;
const TOO_DEEP = `the file is nested more than ${DEEPEST} levels deep`;

/** Loaded on first use, because the services never read a file. */
export function yamlLibrary(): typeof Yaml {
  return createRequire(import.meta.url)('js-yaml') as typeof Yaml;
}

export function parseYaml(text: string, name: string): { value: unknown; source: Source } {
  const file = new YamlFile(text, name);
  return { value: file.value(), source: file };
}

/** What an anchor stands for, and what repeating it would cost. */
interface Anchored {
  readonly value: unknown;
  readonly size: number;
  readonly height: number;
}

class YamlFile implements Source {
  readonly #yaml = yamlLibrary();
  readonly #id = this.#yaml.EVENT_ID;
  readonly #lines: Lines;
  readonly #events: Yaml.Event[];
  /** For each event that starts a node, the event after that node. */
  readonly #after: Int32Array;
  readonly #anchors = new Map<string, Anchored>();
  readonly #longLists = new Map<number, number[]>();
  #size = 0;
  #deepest = 0;

  constructor(
    private text: string,
    readonly name: string,
  ) {
    this.#events = this.#parse();
    this.#lines = new Lines(this.text);
    this.#after = new Int32Array(this.#events.length);
  }

  #parse(retried = false): Yaml.Event[] {
    try {
      // The parser's limit only guards its stack. It counts differently, so #node applies the language's.
      return this.#yaml.parseEvents(this.text, { maxDepth: 2 * DEEPEST });
    } catch (error) {
      if (!(error instanceof this.#yaml.YAMLException)) throw error;
      const at = error.mark?.position ?? 0;
      if (!retried && error.reason === 'deficient indentation' && /[\]}]/.test(this.text.charAt(at))) {
        // YAML wants a closing bracket indented further than its key, and nobody writes it so.
        this.text = this.text.replace(/^ *[\]}]/gm, '   $&');
        return this.#parse(true);
      }
      const [code, message] = error.reason.includes('maxDepth')
        ? (['too-deep', TOO_DEEP] as const)
        : (['bad-syntax', `not valid YAML or JSON: ${error.reason}`] as const);
      const hint = this.text.startsWith('```') ? 'remove the lines of backquotes around it' : undefined;
      const position = new Lines(this.text).position(at, at + 1);
      throw new PolicyError([{ code, message, hint, file: this.name, path: [], ...position }]);
    }
  }

  value(): unknown {
    if (this.#events.length === 0) return '';
    const value = this.#node(1, 1);
    const next = this.#skip(1) + 2;
    const more = this.#events.findIndex((_, index) => index >= next && this.#span(index)[0] > 0);
    if (more >= 0) this.#refuse(more, 'bad-syntax', 'a file holds one document, and a second starts here');
    return value;
  }

  #node(index: number, depth: number): unknown {
    const event = this.#events[index];
    this.#after[index] = index + 1;
    if (event?.type === this.#id.ALIAS) return this.#alias(index, event, depth);
    if (!event || !('tagStart' in event)) return '';
    if (event.tagStart >= 0) this.#refuse(index, 'bad-syntax', 'YAML tags such as "!name" have no meaning here');
    const sizeBefore = this.#size++;
    const deepestBefore = this.#deepest;
    this.#deepest = depth - 1;
    let value: unknown;
    if (event.type === this.#id.SCALAR) {
      value = this.#scalar(index, event);
      this.#size += event.valueEnd - event.valueStart;
    } else {
      if (++this.#deepest > DEEPEST) this.#refuse(index, 'too-deep', TOO_DEEP);
      value = event.type === this.#id.SEQUENCE ? this.#list(index, depth) : this.#mapping(index, depth);
    }
    if (event.anchorStart >= 0) {
      const anchored = { value, size: this.#size - sizeBefore, height: this.#deepest - depth + 1 };
      this.#anchors.set(this.text.slice(event.anchorStart, event.anchorEnd), anchored);
    }
    this.#deepest = Math.max(this.#deepest, deepestBefore);
    return value;
  }

  #scalar(index: number, event: Yaml.ScalarEvent): string {
    const text = this.#yaml.getScalarValue(this.text, event).trim();
    if (needsQuotes(text) && !this.#isQuoted(event)) {
      const hint = 'write a list in brackets, with commas between its entries; if it is one path, put it in quotes';
      this.#refuse(index, 'bad-path', `${quoted(text)} looks like several paths`, hint);
    }
    return (text[0] === '“' || text[0] === '‘') && /.[”’]$/.test(text) ? text.slice(1, -1).trim() : text;
  }

  #isQuoted({ style }: Yaml.ScalarEvent): boolean {
    return style === this.#yaml.SCALAR_STYLE.SINGLE_QUOTED || style === this.#yaml.SCALAR_STYLE.DOUBLE_QUOTED;
  }

  #list(index: number, depth: number): unknown[] {
    const items: unknown[] = [];
    let child = index + 1;
    for (; !this.#ends(child); child = this.#skip(child)) items.push(this.#node(child, depth + 1));
    this.#after[index] = child + 1;
    return items;
  }

  #mapping(index: number, depth: number): Record<string, unknown> {
    const entries: Record<string, unknown> = {};
    let child = index + 1;
    for (; !this.#ends(child); child = this.#skip(this.#skip(child))) {
      const key = this.#node(child, depth + 1);
      if (typeof key !== 'string') this.#refuse(child, 'bad-syntax', 'a key must be a word');
      if (key === '__proto__') this.#refuse(child, 'unknown-key', `unknown key ${quoted(key)}`);
      if (Object.hasOwn(entries, key)) this.#refuse(child, 'duplicate-key', `duplicate key ${quoted(key)}`);
      entries[key] = this.#node(this.#skip(child), depth + 1);
    }
    this.#after[index] = child + 1;
    if (!Object.hasOwn(entries, '<<')) return entries;
    const { '<<': merged, ...own } = entries;
    const bases = [merged].flat().reverse();
    if (bases.some((base) => typeof base !== 'object' || Array.isArray(base))) {
      this.#refuse(index, 'bad-syntax', '"<<" merges only keys with their values');
    }
    return Object.fromEntries([...bases, own].flatMap((part) => Object.entries(part as object)));
  }

  #alias(index: number, event: Yaml.AliasEvent, depth: number): unknown {
    const name = this.text.slice(event.anchorStart, event.anchorEnd);
    const anchored = this.#anchors.get(name);
    if (!anchored) {
      const hint = 'in YAML a leading "*" makes an alias, so put a pattern in quotes; paths have no wildcards';
      this.#refuse(index, 'bad-syntax', `no anchor ${quoted(name)} is complete before this alias`, hint);
    }
    this.#size += anchored.size;
    if (this.#size > Math.min(LARGEST_FILE, 100_000 + 20 * this.text.length)) {
      this.#refuse(index, 'alias-bomb', 'YAML aliases make this file too large', 'name shared addresses as a zone');
    }
    this.#deepest = Math.max(this.#deepest, depth - 1 + anchored.height);
    if (this.#deepest > DEEPEST) this.#refuse(index, 'too-deep', TOO_DEEP);
    return anchored.value;
  }

  #refuse(index: number, code: PolicyErrorCode, message: string, hint?: string): never {
    const position = this.#lines.position(...this.#span(index));
    throw new PolicyError([{ code, message, hint, file: this.name, path: [], ...position }]);
  }

  locate(path: Path, part?: 'key'): ReturnType<Lines['position']> {
    return this.#lines.position(...this.#span(this.#find(path, part)));
  }

  line(path: Path): number {
    return this.#lines.lineOf(this.#span(this.#find(path))[0]);
  }

  #find(path: Path, part?: 'key'): number {
    let [key, node] = [1, 1];
    for (const step of path) {
      const type = this.#events[node]?.type;
      if (typeof step === 'number') {
        // A bare value stands where a list of one is meant.
        if (type === this.#id.SEQUENCE) node = this.#children(node)[step] ?? node;
        continue;
      }
      const found = type === this.#id.MAPPING ? this.#findKey(node, step) : undefined;
      if (found === undefined) return node;
      [key, node] = [found, this.#skip(found)];
    }
    // An empty value has no position, so its key's is used.
    return part === 'key' || this.#span(node)[0] < 0 ? key : node;
  }

  #findKey(mapping: number, name: string): number | undefined {
    let folded: number | undefined;
    for (let key = mapping + 1; !this.#ends(key); key = this.#skip(this.#skip(key))) {
      const span = this.#span(key);
      const text = this.text.slice(span[0], span[1]).trim();
      if (text === name) return key;
      if (text.toLowerCase() === name) folded ??= key;
    }
    return folded;
  }

  #children(index: number): number[] {
    const children = this.#longLists.get(index) ?? [];
    if (children.length > 0) return children;
    for (let child = index + 1; !this.#ends(child); child = this.#skip(child)) children.push(child);
    if (children.length > 32) this.#longLists.set(index, children);
    return children;
  }

  #span(index: number): [start: number, end: number] {
    const event = this.#events[index];
    if (event?.type === this.#id.SCALAR) return [event.valueStart, event.valueEnd];
    if (event?.type === this.#id.ALIAS) return [event.anchorStart, event.anchorEnd];
    return event && 'start' in event ? [event.start, this.text.length] : [-1, -1];
  }

  #skip(index: number): number {
    return this.#after[index] ?? this.#events.length;
  }

  #ends(index: number): boolean {
    return (this.#events[index]?.type ?? this.#id.POP) === this.#id.POP;
  }
}
