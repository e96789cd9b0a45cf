/** Builds one person's table from their rules. */
import { isDrivePath, type NetworkRule } from '../../policy-schema/index.js';
import type { BoundRule, PersonRules } from '../enforcer.js';
import { ENUMS, RESTRICTS, TABLE_ID, STRUCTS, TABLE } from '../layout.js';
import { addressRecords, anySourceChain } from './addresses.js';
import { type Encoded, extendChain } from './chains.js';
import { driveRecords } from './drives.js';
import type { FileView } from './file-view.js';
import type { PathHash } from './hash.js';
import { encodeLayers, type Forebear } from './layers.js';
import { LookedUpAddresses } from './look-ups.js';
import type { PathMark } from './marks.js';
import { offsetRecords } from './offsets.js';
import { Pages } from './pages.js';
import { ALL_FILE_EVENTS, pathTree } from './paths.js';

/** What gives meaning to the numbers in a report. */
export interface Legend {
  /** Indexed by the rule number that the kernel reports. */
  readonly rules: readonly BoundRule[];
  readonly forebears: readonly Forebear[];
}

export interface Table extends Legend {
  /** The lease's end is not filled in yet. */
  readonly bytes: Buffer;
}

export interface TableOptions {
  readonly tableId: number;
  readonly generation: bigint;
  readonly hash: PathHash;
  readonly files: FileView;
}

const { header: HEADER } = STRUCTS;
const EVERY_EVENT = (1 << ENUMS.EVENT.length) - 1;

export function buildTable(person: PersonRules, { tableId, generation, hash, files }: TableOptions): Table {
  const { governed } = person;
  const settings = governed ? person.settings : { ...person.settings, resources: [] };
  const { encoded, ceilings, rules, forebears } = encodeLayers(person, hash, files);
  const strict = governed && settings.mode === 'strict';
  const network = encoded.filter((each): each is Encoded<NetworkRule> => 'peers' in each.rule);
  const pages = new Pages();

  const marks: PathMark[] = [
    ...settings.resources.flatMap(({ name, paths }) => paths.map((path) => ({ path, resource: name }))),
    ...encoded
      .concat(ceilings)
      .flatMap((rule) => ('paths' in rule.rule ? rule.rule.paths.map((path) => ({ path, rule })) : [])),
  ];
  const aliased = files.addAliases(
    marks.filter(({ path }) => !isDrivePath(path)),
    person.ceilings !== undefined,
  );
  const context = { strict, ceilings: person.ceilings?.length ?? 0 };
  const paths = pathTree(pages, aliased, hash, context, (path) => files.isDirectory?.(path) ?? false);
  const drives = driveRecords(
    pages,
    marks.filter(({ path, rule }) => isDrivePath(path) && rule?.ceiling === undefined),
    hash,
  );
  const chainOf = (event: string): number =>
    extendChain(
      pages,
      0,
      encoded.filter(({ rule }) => rule.event === event),
    );
  const chains = [...paths.rootChains, anySourceChain(pages, network), chainOf('socket'), chainOf('capability')];
  const timed = rules.some(({ when }) => when);
  const lookedUp = new LookedUpAddresses(person.lookUps ?? [], settings);
  const trees = [
    addressRecords(pages, 4, network, settings, lookedUp),
    addressRecords(pages, 6, network, settings, lookedUp),
    paths.records.concat(drives.records).sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key)),
    timed ? offsetRecords(settings.timezone, Date.now()) : [{ key: 0n, chains: [], flags: 0 }],
  ].map((records) => pages.addTree(records));

  const always = strict || person.watch ? EVERY_EVENT : 0;
  const restricted = eventsOf(encoded.filter(({ rule }) => rule.verdict !== 'allow'));
  const topNames = paths.topNames.map((events) => events | (always & ALL_FILE_EVENTS));
  const flags = [
    governed && TABLE.GOVERNED,
    strict && TABLE.STRICT,
    person.watch && TABLE.WATCH,
    person.trial && TABLE.TRIAL,
    (governed || person.watch || network.some(({ rule }) => rule.verdict !== 'allow')) && TABLE.LIMITS_NETWORK,
    network.some(({ rule }) => rule.program ?? rule.pid !== undefined) && TABLE.NETWORK_SUBJECTS,
    tableId === TABLE_ID.GOVERNED && TABLE.SHARED,
    paths.hasFoldedRoot && TABLE.FOLDED_PATHS,
    person.lookUps && TABLE.INTERCEPTS_LOOK_UPS,
  ].reduce<number>((all, flag) => all | (flag || 0), 0);

  const bytes = pages.finish();
  bytes.writeBigUInt64LE(generation, HEADER.generation);
  bytes.writeUInt32LE(tableId, HEADER.tableId);
  bytes.writeUInt32LE(flags, HEADER.flags);
  bytes.writeUInt32LE(
    topNames.reduce(
      (all, events) => all | events,
      always | restricted | drives.events | (person.lookUps ? RESTRICTS.LOOK_UPS : 0),
    ),
    HEADER.events,
  );
  trees.forEach(({ root, height }, index) => {
    bytes.writeUInt32LE(root, HEADER.trees + index * STRUCTS.tree.size + STRUCTS.tree.root);
    bytes.writeUInt32LE(height, HEADER.trees + index * STRUCTS.tree.size + STRUCTS.tree.height);
  });
  chains.forEach((chain, index) => bytes.writeUInt32LE(chain, HEADER.rootChain + 4 * index));
  bytes.set(topNames, HEADER.topNames);
  return { bytes, rules, forebears };
}

function eventsOf(rules: readonly Encoded[]): number {
  return rules.reduce((events, { rule }) => events | (1 << ENUMS.EVENT.indexOf(rule.event)), 0);
}
