// people.js [COUNT]: how quickly the officer's page answers with many people on record. It needs no guest.
import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readPolicyFile, readSiteFile } from '../../policy-schema/index.js';
import { Desk, joinOrganisation } from '../../token/desk/index.js';
import { addStaff } from '../../token/desk/people/index.js';
import { startPage } from '../../token/page/index.js';
import { openBrowser } from '../support/browser.js';
import { example } from '../support/desk-rig.js';
import { DAY, mintBank, now, plainSigner } from '../support/mint.js';
import { clientOf } from '../support/page-rig.js';
import { PracticeTokens } from '../support/practice.js';

const COUNT = Number(process.argv[2] ?? 10_000);
const digest = (text: string, length: number) => createHash('sha256').update(text).digest('hex').slice(0, length);

/** Each person has an enrolment and a policy. The files are written directly, which saves a flush for each. */
async function fill(folder: string) {
  const rulesOf = (name: string) => ({ ...readPolicyFile(example(name)).document, tests: undefined });
  const bank = await mintBank(readSiteFile(example('site')).document);
  const officer = await bank.appoint({ scope: { ceiling: rulesOf('ceiling') } });
  const roles = ['teller', 'manager', 'contractor'].map(rulesOf);
  const desk = new Desk(folder);
  joinOrganisation(desk, bank.root.key, bank.signedSite);
  const people = Array.from({ length: COUNT }, (_, index) => ({ user: `user-${index}`, name: `Desk ${index}` }));
  for (const [index, { user }] of people.entries()) {
    const { key } = plainSigner();
    const claims = { user, key, serial: now(), notAfter: now() + (1 + (index % 90)) * DAY, document: roles[index % 3] };
    const object = Buffer.from(await bank.policy(claims, officer)).toString('base64');
    for (const event of [
      { kind: 'enrolment', user, key },
      { kind: 'policy', user, object },
    ]) {
      const time = new Date().toISOString();
      const name = `${time.replace(/[-:.]/g, '')}-${event.kind}-${digest(user, 8)}-${digest(event.object ?? JSON.stringify(event), 16)}.json`;
      writeFileSync(join(folder, 'records', name), JSON.stringify({ version: 1, time, ...event }));
    }
  }
  addStaff(desk, people);
}

async function measure(what: string, runs: number, work: (run: number) => Promise<unknown>) {
  const times = [];
  for (let run = 0; run < runs; run++) {
    const started = performance.now();
    await work(run);
    times.push(performance.now() - started);
  }
  console.log(`${what.padEnd(48)} ${Math.round(times.sort((a, b) => a - b)[runs >> 1])} ms`);
}

const folder = mkdtempSync(join(tmpdir(), 'people-'));
const undo = [async () => rmSync(folder, { recursive: true })];
try {
  await fill(folder);
  const page = await startPage({ folder, startTokens: () => new PracticeTokens().source, lockAfterMs: 3_600_000 });
  undo.unshift(page.close);
  const { call } = clientOf(page.link);
  const list = (search = '', offset = 0) => call('people', { search, group: 'all', offset });
  console.log(`${COUNT} people; the median of each`);
  await measure('the list, asked for the moment the desk starts', 1, () => list());
  await measure('a search, while the rest are being verified', 9, (run) => list(`desk ${run}7`));
  await measure('verifying the rest, in the background', 1, async () => {
    while ((await list('nobody')).unverified > 0) await sleep(1000);
  });
  await measure('a page of the list', 9, (run) => list('', run * 50));
  await measure('one person', 9, (run) => call('person', { user: `user-${run}` }));
  await measure('a page of the access review', 9, (run) =>
    call('accessGrid', { search: '', target: 'hr-share', offset: run * 50 }),
  );
  await measure('a page of the record', 9, (run) => call('records', { kind: '', offset: run * 50 }));

  const { go, field, sees } = await openBrowser(
    { teardown: (close) => undo.unshift(close), passing: () => true },
    page.link,
    undefined,
  );
  await go('People');
  await measure('in Chromium, from typing to the result', 9, (run) =>
    field('Search')
      .fill(`user-${run + 1}23`)
      .then(() => sees(`Desk ${run + 1}23`)),
  );
  await measure('the whole access review as CSV', 1, () => call('accessCsv'));
} finally {
  for (const step of undo) await step();
}
