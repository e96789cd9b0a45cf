/** `fleet list` and `fleet status`. */
import { readRevocationList, type RevocationList, type Trust } from '../../../policy-schema/index.js';
import type { Result } from '../../desk/commands/frame.js';
import type { Sitting } from '../../desk/sitting.js';
import { strandedWarning } from '../../desk/stranded.js';
import { FleetError, reasonOf } from '../errors.js';
import { INDEX, parseIndex, SITE } from '../layout.js';
import { type Summary, verifyObject } from '../publish.js';
import { fetchAll, fetchOne, openSource, type Source } from '../source.js';
import { atFirst, cells, placesOf, trustOf } from './places.js';

type Listed = Partial<Summary> & { name: string; problem?: string };

export async function listCommand(sitting: Sitting, { from }: { from?: string }): Promise<Result> {
  const trust = trustOf(sitting);
  const lists: RevocationList[] = [];
  const listed = await atFirst(sitting, placesOf(trust, from, '--from'), undefined, async (store) =>
    survey(store, trust, await store.policyNames(), lists),
  );
  for (const line of strandedWarning(lists, trust)) sitting.terminal.say(line);
  if (listed.some(({ problem }) => problem)) process.exitCode = 1;
  const rows = listed.map((one) => (one.problem ? [one.name, '', '', one.problem] : cells(one as Summary)));
  return { json: listed, rows: rows.sort() };
}

export async function statusCommand(sitting: Sitting): Promise<Result> {
  const trust = trustOf(sitting);
  const { directory } = trust.site;
  if (!directory) throw new FleetError('no-directory', 'the site file has no `directory`');
  const lists: RevocationList[] = [];
  const servers = await Promise.all(
    directory.urls.map(async (url) => {
      let source: Source | undefined;
      try {
        return { url, held: await survey((source = await openSource(url, directory)), trust, [], lists) };
      } catch (error) {
        return { url, held: [], failure: reasonOf(error) };
      } finally {
        source?.close();
      }
    }),
  );
  for (const line of strandedWarning(lists, trust)) sitting.terminal.say(line);
  const everything = [...servers.flatMap(({ held }) => held), ...heldBy(trust)];
  const json = servers.map(({ url, held, failure }) => {
    const isHeld = ({ type, subject, serial = 0 }: Partial<Summary>): boolean =>
      held.some((one) => one.type === type && one.subject === subject && (one.serial ?? 0) >= serial);
    const lacking = everything.find((one) => one.type && !isHeld(one));
    const bad = held.find(({ problem }) => problem);
    const problem =
      failure ??
      (bad && `${bad.name}: ${bad.problem}`) ??
      (lacking && `it lacks ${cells(lacking as Summary).join(' ')}`);
    return { url, current: !problem, problem };
  });
  if (json.some(({ current }) => !current)) process.exitCode = 1;
  return { json, rows: json.map(({ url, problem }) => [url, problem ?? 'current']) };
}

/** Verifies the site file, every revocation list and these policies. The genuine lists are added to `lists`. */
async function survey(source: Source, trust: Trust, policies: string[], lists: RevocationList[]): Promise<Listed[]> {
  const index = await fetchOne(source, INDEX);
  if (!index) throw new FleetError('not-prepared', 'nothing has been published there');
  const listed: Listed[] = [];
  for await (const [name, entry] of fetchAll(source, [
    SITE,
    ...parseIndex(index).map((list) => list.name),
    ...policies,
  ])) {
    try {
      if (!entry) throw new Error('it is missing');
      const { type, subject, serial, name: place } = verifyObject(entry.bytes, trust);
      if (type === 'revocations') lists.push(readRevocationList(entry.bytes));
      listed.push(
        place === name ? { name, type, subject, serial } : { name, problem: 'another object is in its place' },
      );
    } catch (error) {
      listed.push({ name, problem: reasonOf(error) });
    }
  }
  return listed;
}

function heldBy(trust: Trust): Partial<Summary>[] {
  const { organisation, serial } = trust.site;
  return [
    { type: 'site', subject: organisation, serial },
    ...trust.revocations.map(({ bytes }) => verifyObject(bytes, trust)),
  ];
}
