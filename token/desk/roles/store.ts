/** The policy files in the desk's `roles/`. They are kept as they were written, and may be edited by hand too. */
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PulseError, quoted } from '../../../common/index.js';
import {
  checkPolicy,
  compileSite,
  decodeText,
  digestOf,
  type Loaded,
  type PolicyDocument,
  readPolicy,
} from '../../../policy-schema/index.js';
import { makeFolder, readInput, writePublic } from '../../files/index.js';
import { DeskError } from '../errors.js';
import type { Desk } from '../folder.js';

export interface RoleSummary {
  readonly file: string;
  readonly name: string;
  readonly description?: string;
  readonly rules: number;
  readonly tests: number;
  /** Why it cannot be signed as it is. */
  readonly problem?: string;
}

export const NEW_ROLE = 'version: 1\nname: new-role\n\nrules:\n  - allow: connect\n    to: [loopback]\n';

function filesOf(desk: Desk): string[] {
  const names = existsSync(desk.path('roles')) ? readdirSync(desk.path('roles')) : [];
  return names.filter((name) => /^[^.].*\.(ya?ml|json)$/i.test(name)).sort();
}

/** Only a name from the folder's own listing becomes a path. */
function pathOf(desk: Desk, file: string): string {
  if (!filesOf(desk).includes(file)) throw new DeskError('not-found', `there is no role file ${quoted(file)}`);
  return join(desk.path('roles'), file);
}

/** `edition` tells `saveRole` which text the changes were made to. */
export function openRole(desk: Desk, file: string): { yaml: string; edition: string } {
  const content = readInput(pathOf(desk, file));
  return { yaml: decodeText(content), edition: digestOf(content) };
}

export const readRole = (desk: Desk, file: string): Loaded<PolicyDocument> =>
  readPolicy(readInput(pathOf(desk, file)), file);

export function listRoles(desk: Desk): RoleSummary[] {
  const site = compileSite(desk.trust.site);
  return filesOf(desk).map((file) => {
    let summary: RoleSummary = { file, name: file, rules: 0, tests: 0 };
    try {
      const role = readRole(desk, file);
      const { name, description, rules, tests = [] } = role.document;
      summary = { file, name, description, rules: rules.length, tests: tests.length };
      return { ...summary, problem: checkPolicy(role, site).failures[0]?.message };
    } catch (error) {
      if (!(error instanceof PulseError)) throw error;
      return { ...summary, problem: error.message };
    }
  });
}

function unusedFile(desk: Desk, name: string): string {
  const stem =
    name
      .toLowerCase()
      .replace(/[^\p{L}\p{N}]+/gu, '-')
      .replace(/^-|-$/g, '')
      .slice(0, 48) || 'role';
  const taken = filesOf(desk).map((file) => file.toLowerCase());
  for (let number = 1; ; number++) {
    const file = `${stem}${number > 1 ? `-${number}` : ''}.yaml`;
    if (!taken.includes(file)) return file;
  }
}

/** Refuses text that does not compile, but not one whose tests fail. Without `over` it makes a new file. Returns its name. */
export function saveRole(desk: Desk, yaml: string, over?: { readonly file: string; readonly edition: string }): string {
  const role = readPolicy(yaml, over?.file ?? 'the role');
  checkPolicy(role, compileSite(desk.trust.site));
  const { name } = role.document;
  if (listRoles(desk).some((other) => other.file !== over?.file && other.name.toLowerCase() === name.toLowerCase())) {
    throw new DeskError('not-permitted', `another role is named ${quoted(name)}`, 'Give this one another name.');
  }
  if (over && openRole(desk, over.file).edition !== over.edition) {
    const hint = 'Copy your text, discard your changes, and make them again.';
    throw new DeskError('stale', `${over.file} was changed by someone else while you edited it`, hint);
  }
  const file = over?.file ?? unusedFile(desk, name);
  makeFolder(desk.path('roles'), 0o700);
  writePublic(join(desk.path('roles'), file), yaml);
  return file;
}

export function deleteRole(desk: Desk, file: string): void {
  rmSync(pathOf(desk, file));
}
