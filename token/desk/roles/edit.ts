/** The changes that a form makes to a role's YAML. */
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  type Node,
  Scalar,
  visit,
  YAMLMap,
  YAMLSeq,
} from 'yaml';
import type { Verdict } from '../../../policy-schema/index.js';
import { DeskError } from '../errors.js';
import { daysOf, EVERY_DAY, listOf, parseRole, verdictOf } from './form.js';
import { commentsIn, inLayoutOf, keepComments } from './layout.js';

export type RoleEdit =
  /** An empty value removes the key. */
  | { kind: 'describe'; key: 'name' | 'description'; value: string }
  | { kind: 'set'; rule: number; key: 'ports' | 'program' | 'hours'; value: string }
  | { kind: 'verdict'; rule: number; verdict: Verdict }
  | { kind: 'include'; rule: number; key: 'events' | 'to' | 'from' | 'paths' | 'days'; item: string; included: boolean }
  | { kind: 'add-rule'; about: 'connect' | 'listen' | 'read' }
  | { kind: 'add-test'; test: Readonly<Record<string, string>> }
  | { kind: 'remove'; list: 'rules' | 'tests'; index: number };

const TARGET_KEYS = { connect: 'to', listen: 'from', read: 'paths' } as const;

const onlyInYaml = (why: string): DeskError =>
  new DeskError('not-permitted', `the form cannot change this role, because ${why}`, 'Edit the YAML.');

/** Other readers take 08:00 for a number, and a bare ~ for nothing. */
const scalar = (value: string): Scalar =>
  Object.assign(new Scalar(value), /:|^~$/.test(value) && { type: Scalar.QUOTE_DOUBLE });

function setText(map: YAMLMap, key: string, value: string): void {
  const old = map.get(key, true);
  if (value === '') map.delete(key);
  else if (isScalar(old)) old.value = value;
  else map.set(new Scalar(key), scalar(value));
}

/** The entries that stay keep their nodes, and so their comments. */
function setList(map: YAMLMap, key: string, items: readonly string[]): void {
  const old: unknown = map.get(key, true);
  const list = isSeq(old)
    ? old
    : Object.assign(new YAMLSeq(), { flow: true, comment: isNode(old) ? old.comment : undefined });
  list.items = items.map((item) => list.items.find((node) => isScalar(node) && node.value === item) ?? scalar(item));
  if (items.length === 0) list.flow = true;
  map.set(new Scalar(key), list);
}

/** mon, tue, wed and sat are written as mon-wed and sat. */
function inRanges(days: readonly string[]): string[] {
  const runs = EVERY_DAY.map((day) => (days.includes(day) ? day : '|'))
    .join(' ')
    .split('|');
  return runs.map((run) => run.trim().replace(/ (.* )?/, '-')).filter(Boolean);
}

function editWhen(rule: YAMLMap, change: (when: YAMLMap) => void): void {
  const old: unknown = rule.get('when', true);
  const when = isMap(old) ? old : Object.assign(new YAMLMap(), { flow: true });
  change(when);
  if (when.items.length > 0) rule.set(new Scalar('when'), when);
  else rule.delete('when');
}

function include(rule: YAMLMap, { key, item, included }: Extract<RoleEdit, { kind: 'include' }>): void {
  const fields = rule.toJSON() as Record<string, unknown> & { when?: { days?: unknown } };
  const changed = (items: readonly string[]): string[] => {
    const isIt = (other: string): boolean => (key === 'events' ? other.toLowerCase() : other) === item;
    return included ? [...items, ...(items.some(isIt) ? [] : [item])] : items.filter((other) => !isIt(other));
  };
  if (key !== 'days') {
    const name = key === 'events' ? verdictOf(fields) : key;
    return setList(rule, name, changed(listOf(fields[name], name)));
  }
  const days = changed(daysOf(fields.when?.days));
  editWhen(rule, (when) =>
    days.length === EVERY_DAY.length ? when.delete('days') : setList(when, 'days', inRanges(days)),
  );
}

function editRule(rule: YAMLMap, edit: Extract<RoleEdit, { rule: number }>): void {
  if (edit.kind === 'include') return include(rule, edit);
  if (edit.kind === 'verdict') {
    const old = verdictOf(rule.toJSON() as Record<string, unknown>);
    for (const { key } of rule.items) if (isScalar(key) && key.value === old) key.value = edit.verdict;
    return;
  }
  const value = edit.value.trim();
  if (edit.key === 'hours') editWhen(rule, (when) => setText(when, 'hours', value));
  else if (edit.key === 'ports' && value !== '') setList(rule, 'ports', listOf(value, 'ports'));
  else setText(rule, edit.key, value);
}

function append(top: YAMLMap, key: string, item: YAMLMap): void {
  if (!isSeq(top.get(key, true))) top.set(Object.assign(new Scalar(key), { spaceBefore: true }), new YAMLSeq());
  const list = top.get(key, true) as unknown as YAMLSeq;
  if (list.items.length === 0) list.flow = false;
  list.add(item);
}

/** Returns the node that was changed, if it is still there. */
function apply(document: Document, edit: RoleEdit): Node | undefined {
  const top = document.contents as YAMLMap;
  if (edit.kind === 'describe') return void setText(top, edit.key, edit.value.trim());
  const added = new YAMLMap();
  if (edit.kind === 'add-rule') {
    setText(added, 'allow', edit.about);
    setList(added, TARGET_KEYS[edit.about], []);
    return void append(top, 'rules', added);
  }
  if (edit.kind === 'add-test') {
    for (const [key, value] of Object.entries(edit.test)) setText(added, key, value);
    return void append(top, 'tests', Object.assign(added, { flow: true }));
  }
  const path = edit.kind === 'remove' ? [edit.list, edit.index] : ['rules', edit.rule];
  const node = document.getIn(path, true);
  if (!isMap(node)) throw new DeskError('stale', 'the role no longer has that rule or test');
  if (edit.kind === 'remove') document.deleteIn(path);
  else editRule(node, edit);
  return document.getIn(path, true) as Node | undefined;
}

export function editRole(yaml: string, edit: RoleEdit): string {
  const document = parseRole(yaml)?.document;
  if (!document) throw onlyInYaml('its YAML has a fault');
  visit(document, (_key, node) => {
    if (isAlias(node)) throw onlyInYaml('it has an alias, through which one change could reach several rules');
  });
  const comments = commentsIn(document);
  keepComments(document, comments, apply(document, edit));
  return inLayoutOf(yaml, document);
}
