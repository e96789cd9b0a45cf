/** Writing an edited YAML document back with its comments, and with the lines that did not change as they were. */
import { isDeepStrictEqual } from 'node:util';
import { type Document, isNode, type Node, parseDocument, visit } from 'yaml';

export function commentsIn(document: Document): string[] {
  const found: Node['comment'][] = [document.commentBefore, document.comment];
  visit(document, (_key, node) => void (isNode(node) && found.push(node.commentBefore, node.comment)));
  return found.flatMap((comment) => comment?.split('\n') ?? []).filter((line) => line.trim() !== '');
}

/** Comments whose value has gone move to above `heir`, or else to the end of the file. */
export function keepComments(document: Document, before: readonly string[], heir: Node | undefined): void {
  const left = commentsIn(document);
  const orphans = before.filter((line) => !left.includes(line) || left.splice(left.indexOf(line), 1).length === 0);
  if (orphans.length === 0) return;
  if (heir) heir.commentBefore = [heir.commentBefore ?? [], orphans].flat().join('\n');
  else document.comment = [document.comment ?? [], orphans].flat().join('\n');
}

const render = (document: Document): string => document.toString({ lineWidth: 0, flowCollectionPadding: false });

/** Policies are written with { spaces } in braces and none in [brackets], and the library can only do both alike. */
const withPaddedBraces = (line: string): string => line.replace(/^(\s*(?:- |when: ))\{([^{}]+)\}(?= #|$)/, '$1{ $2 }');

const read = (yaml: string): Document => parseDocument(yaml, { schema: 'failsafe' });

/** The library spaces every line in its own way, so each line that it would also have made of the original is put back. */
export function inLayoutOf(original: string, edited: Document): string {
  const text = render(edited);
  const squeezed = (line: string): string => line.replace(/(?<=\S)\s+/g, '');
  const unedited = new Set(render(read(original)).split('\n'));
  const written = new Map(original.split('\n').map((line) => [squeezed(line), line]));
  const restored = text
    .split('\n')
    .map((line) => (unedited.has(line) ? (written.get(squeezed(line)) ?? line) : withPaddedBraces(line)))
    .join('\n');
  const [check, wanted] = [read(restored), read(text)];
  const isSame =
    check.errors.length === 0 &&
    isDeepStrictEqual([check.toJS(), commentsIn(check)], [wanted.toJS(), commentsIn(wanted)]);
  return isSame ? restored : text;
}
