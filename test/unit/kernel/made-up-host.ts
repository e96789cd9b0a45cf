// A machine whose links and mounts are made up, so that root's can be tested without being root.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { Volume, withSnapshots } from '../../../kernel/btrfs/copies.js';
import { Mounts } from '../../../kernel/host/mounts.js';
import { DigestCache } from '../../../kernel/host/digests.js';
import { HostView } from '../../../kernel/host/view.js';
import { PathHash } from '../../../kernel/tables/hash.js';
import { buildTable } from '../../../kernel/tables/table.js';
import { compileRules, compileSite, validateRules } from '../../../policy-schema/index.js';
import { verdictOf } from './reader.js';

export const HOME = '/home/u';
const [ROOT, UID] = ['/made-up', 1000];
const hash = new PathHash(createHash('shake256', { outputLength: 1120 }).update('keys').digest());

export function siteOf({ mode = 'compatible', resources = {}, admin = [] }) {
  const named = Object.entries(resources).map(([name, paths]) => [name, { paths: [paths].flat() }]);
  const base = { version: 1, organisation: 'bank', serial: 1, timezone: 'UTC', governed: {}, zones: { intranet: [] } };
  return compileSite({ ...base, mode, resources: Object.fromEntries(named), always: validateRules(admin, 'always') });
}

/** `answers` are paths whose question the user has said yes to for good. */
export function rulesOf(written) {
  const site = siteOf(written);
  const compile = (rules = []) => compileRules(validateRules(rules, 'test'), { site, source: 'test', home: HOME });
  const answers = compile(written.answers?.map((path) => ({ allow: 'read', paths: path })));
  return {
    settings: site.settings,
    governed: true,
    admin: compile(written.admin),
    granted: [...compile(written.token), ...answers.map((rule) => ({ ...rule, literal: true, answer: true }))],
    withoutToken: compile(written.withoutToken),
    user: compile(written.user),
    ceilings: written.ceilings?.map(compile),
  };
}

/**
 * Builds a table, and returns its verdict on reading a file or on another action, given by the file's real name.
 * Every name but a link's is a directory. Those in HOME are the user's, /tmp is sticky, /fat ignores case and /pool has
 * the subvolumes.
 */
export function enforced({ links = {}, binds = {}, subvolumes = [] }, written) {
  const mountinfo = [
    ['8:1', '/', '/', 'ext4'],
    ['8:2', '/', '/fat', 'vfat'],
    ['8:3', '/', '/pool', 'btrfs'],
    ...Object.entries(binds).map(([point, shown]) => ['8:1', shown, point, 'ext4']),
  ].map(([device, root, point, type]) => `1 1 ${device} ${root} ${point} rw - ${type} /dev/vda rw`);
  const mounts = new Mounts(mountinfo.join('\n'));
  const view = new HostView({ root: ROOT, mounts, digests: new DigestCache() }, UID);
  const volumes = new Map([['8:3', new Volume(mounts.ofType('btrfs'), subvolumes)]]);
  const files = {
    addAliases: (marks, ceilingsKnown) => withSnapshots(view.addAliases(marks, ceilingsKnown), mounts, volumes),
    program: (rule) => view.program(rule),
  };
  const person = rulesOf(written);

  const { lstatSync, readlinkSync } = fs;
  const targetOf = (path) => links[path.slice(ROOT.length)];
  fs.readlinkSync = targetOf;
  fs.lstatSync = (path) => ({
    uid: path.startsWith(ROOT + HOME) ? UID : 0,
    mode: path === `${ROOT}/tmp` ? 0o1777 : 0o755,
    isSymbolicLink: () => targetOf(path) !== undefined,
    isDirectory: () => true,
  });
  syncBuiltinESMExports();
  try {
    const table = buildTable(person, { tableId: UID, generation: 1n, hash, files }).bytes;
    return (what, { granted = true, program = '/usr/bin/other', folded = false } = {}) =>
      verdictOf(table, hash, typeof what === 'string' ? { event: 'read', path: what } : what, {
        granted,
        program,
        folded,
      });
  } finally {
    Object.assign(fs, { lstatSync, readlinkSync });
    syncBuiltinESMExports();
  }
}
