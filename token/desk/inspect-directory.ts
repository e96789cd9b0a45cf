/** Verifying what a directory holds, and comparing its servers. */
import type { RevocationList, Trust } from '../../policy-schema/index.js';
import {
  AT_DESK,
  FleetError,
  type ListedObject,
  type ObjectSummary,
  openSource,
  reasonOf,
  survey,
  verifyObject,
  type DirectorySource,
} from '../fleet/index.js';
import { warnOfEntriesAtRisk } from './at-risk.js';
import { atFirstReachable, placesOf } from './directory.js';
import type { DeskSession } from './session.js';

export interface DirectoryServerStatus {
  readonly url: string;
  readonly current: boolean;
  readonly problem?: string;
}

/** `from` is an LDAP URL or a folder. The default is the site's LDAP servers. */
export async function listDirectory({ desk, ui }: DeskSession, from?: string): Promise<ListedObject[]> {
  const trust = desk.requireAnyTrust();
  const lists: RevocationList[] = [];
  const places = placesOf(trust.site, from, '--from');
  const listed = await atFirstReachable(ui, trust.site, places, undefined, async (store) =>
    survey(store, trust, await store.policyNames(), lists),
  );
  warnOfEntriesAtRisk(ui, lists, trust);
  return listed;
}

/** A server is current if it has the newest site file and revocation lists that this machine or any server has. */
export async function checkServers({ desk, ui }: DeskSession): Promise<DirectoryServerStatus[]> {
  const trust = desk.requireAnyTrust();
  const { directory } = trust.site;
  if (!directory) throw new FleetError('no-directory', 'the site file has no `directory`');
  const lists: RevocationList[] = [];
  const servers = await Promise.all(
    directory.urls.map(async (url) => {
      let source: DirectorySource | undefined;
      try {
        source = await openSource(url, directory, AT_DESK);
        return { url, objects: await survey(source, trust, [], lists) };
      } catch (error) {
        return { url, objects: [], failure: reasonOf(error) };
      } finally {
        source?.close();
      }
    }),
  );
  warnOfEntriesAtRisk(ui, lists, trust);
  const known = [...servers.flatMap(({ objects }) => objects), ...localObjects(trust)];
  return servers.map(({ url, objects, failure }) => {
    const problem = failure ?? findProblem(objects, known);
    return { url, current: !problem, problem };
  });
}

function findProblem(objects: readonly ListedObject[], known: readonly Partial<ObjectSummary>[]): string | undefined {
  const bad = objects.find(({ problem }) => problem);
  if (bad) return `${bad.name}: ${bad.problem}`;
  const has = ({ type, subject, serial = 0 }: Partial<ObjectSummary>): boolean =>
    objects.some((one) => one.type === type && one.subject === subject && (one.serial ?? 0) >= serial);
  const lacking = known.find((one) => one.type && !has(one));
  return lacking && `it lacks ${lacking.type} ${lacking.subject} serial ${lacking.serial}`;
}

function localObjects(trust: Trust): ObjectSummary[] {
  const lists = trust.revocations.map(({ bytes }) => verifyObject(bytes, trust));
  return [{ type: 'site', subject: trust.site.organisation, serial: trust.site.serial }, ...lists];
}
