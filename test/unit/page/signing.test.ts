// Every way to a signature: it follows a review, and takes a touch.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { openWallet, verifyPolicy } from '../../../policy-schema/index.js';
import { readTrust } from '../../../token/desk/folder.js';
import * as desk from '../../../token/desk/index.js';
import { stored } from '../../support/desk-rig.js';
import { asFile, pageRig, soon } from '../../support/page-rig.js';
import { unattended } from '../../support/practice-bank.js';
import { pin } from '../../support/token-rig.js';

t.test('at a bank with dual control', async (t) => {
  const rig = await pageRig(t, { bank: { absent: false, site: { 'dual-control': ['hr-share', 'appointments'] } } });
  const { call, perform, state, by, portOf, practice, folder, officer, second, teller } = rig;
  const records = () => readdirSync(join(folder, 'records'));
  const provision = (role, signer = by(officer), options?) =>
    perform('provision', { user: 'teller', device: portOf(teller), role, signer }, options);
  const awaits = (user) => state().tokens.find((token) => token.user === user).awaits;
  async function policyOn(sim) {
    const { policy, user, key } = openWallet(await stored(sim));
    return verifyPolicy(policy, readTrust(folder), { user, key });
  }

  await t.test('nothing is signed, or touched, unless its review is accepted', async (t) => {
    const spare = practice.add();
    await rig.settled();
    const [user, signer, device, before] = ['teller', by(officer), portOf(spare), records()];
    for (const [name, input] of [
      ['provision', { user, role: 'contractor.yaml', signer }],
      ['provision', { user, signer }],
      ['renewMany', { users: [user], signer }],
      ['appoint', { user, users: ['clerk'], deputies: false, signer }],
      ['replace', { user, device, signer }],
      ['lend', { user, device, hours: 8, signer }],
      ...['token', 'policy'].map((what) => ['revoke', { user, what, signer }]),
      ['revoke', { user: 'second', what: 'appointment', signer: { first: 'root' } }],
      ['signSite', { site: await call('draftSite') }],
      ['seal', { signer }],
      ['heartbeat', { signer }],
    ]) {
      const { code, seen } = await perform(name, input, { agree: false });
      t.same([code, seen], ['not-confirmed', ['review']], name);
    }
    t.same(records(), before);
    spare.unplug();
  });

  await t.test('a review that refuses cannot be accepted', async (t) => {
    writeFileSync(
      join(folder, 'roles/wrong.yaml'),
      'version: 1\nname: wrong\nrules: []\ntests: [{ read: /srv/hr/x, expect: allow }]',
    );
    t.match(await provision('wrong.yaml'), {
      code: 'not-permitted',
      review: { policies: [{ tests: [{ failure: /hr-share/ }] }] },
    });
    const own = await perform('provision', { user: 'officer', role: 'officer.yaml', signer: by(officer) });
    t.same(
      [own.review.refusal, own.seen],
      ['officer may not sign their own policy, nor may their deputy.', ['review']],
    );
    t.equal((await provision('../root.pem')).code, 'not-found');
  });

  await t.test('a policy that another command issues during the review stops the signature', async (t) => {
    const onPrompt = () =>
      unattended(folder, practice, async (session) => {
        const { key } = desk.recipientOnRecord(session.desk, 'teller');
        await desk.renewPolicy(session, { user: 'teller', key }, { signer: { token: 'second' } });
      });
    t.equal((await provision('contractor.yaml', undefined, { onPrompt })).code, 'stale');
  });

  await t.test('two officers sign in one room, or one after the other', async (t) => {
    t.same((await provision('manager.yaml', by(officer, second))).seen, [
      'review',
      'officer to sign',
      'second to sign',
      'teller to receive it',
    ]);
    const { serial } = await policyOn(teller);
    t.same((await provision('manager.yaml')).seen, ['review', 'officer to sign']);
    t.same([(await policyOn(teller)).serial, awaits('teller')], [serial, []], 'a proposal is not written');
    const [{ id }] = await call('waiting');
    t.equal((await perform('approve', { id, signer: by(officer) })).code, 'self-signed');
    t.match(await perform('approve', { id, signer: by(second) }), {
      seen: ['review', 'second to sign'],
      review: { policies: [{ tests: { length: 4 }, underDualControl: [/hr-share/] }] },
    });
    t.same([await call('waiting'), awaits('teller')], [[], ['policy']]);
    await perform('install', { device: portOf(teller) });
    t.equal((await policyOn(teller)).serial > serial, true);
  });

  await t.test('a deputy is proposed and approved', async (t) => {
    await perform('appoint', {
      user: 'teller',
      device: portOf(teller),
      users: ['clerk-*'],
      deputies: false,
      signer: by(officer),
    });
    const [{ id, ...waiting }] = await call('waiting');
    t.has(waiting, { kind: 'appointment', user: 'teller', proposer: 'officer' });
    const { outcome } = await perform('approve', { id, signer: by(second) });
    t.match(await call('openFile', { file: outcome.files[0] }), /Imported the appointment of teller/);
    t.same([await call('waiting'), awaits('teller')], [[], ['appointment']]);
    await perform('install', { device: portOf(teller) });
    t.equal(state().tokens.find(({ user }) => user === 'teller').appointment.signer, 'officer and second');
    await t.rejects(call('openFile', { file: asFile('empty', '') }), { code: 'malformed' });
  });

  await t.test(
    'a token that is pulled at any message of the write holds the old policy or the new, and is mended',
    async (t) => {
      const held = new Set();
      for (let at = 2, code; code !== 'ok'; at++) {
        const { serial } = await policyOn(teller);
        const onTouch = ({ purpose }) => void (purpose === 'to receive it' && teller.setFault('pull-after', at - 1));
        ({ code } = await provision('contractor.yaml', undefined, { onTouch }));
        teller.setFault('none');
        practice.plug(teller);
        await rig.settled();
        const isOld = (await policyOn(teller)).serial === serial;
        if (code !== 'ok') held.add(`${code} ${isOld ? 'old' : 'new'} ${at - 1}`);
        t.same(awaits('teller'), isOld ? ['policy'] : []);
        if (isOld) t.equal((await perform('install', { device: portOf(teller) })).code, 'ok');
      }
      t.comment([...held].join(', '));
      t.same(new Set([...held].map((words) => words.replace(/ \d+$/, ''))), new Set(['removed old', 'removed new']));
    },
  );

  await t.test('cancelling at the sensor frees the token', async (t) => {
    await call('tryToken', { device: portOf(teller) });
    await soon('the sensor', practice.waiting);
    await t.rejects(call('tryToken', { device: portOf(teller) }), { message: /under way/ });
    await call('cancel');
    await soon('the end', () => state().activity.failure?.code === 'cancelled');
    await call('dismiss');
    await soon('it to be put away', () => !state().activity);
    t.equal((await perform('tryToken', { device: portOf(teller) })).code, 'ok');
    t.same((await perform('addFinger', { device: portOf(teller) }, { onTouch: () => 'thumb' })).seen.slice(0, 2), [
      'secret',
      'teller with the finger to enrol',
    ]);
  });

  await t.test('a policy without a token is for a site that logs in by password', async (t) => {
    const give = () =>
      perform('provision', { user: 'clerk', tokenless: true, role: 'contractor.yaml', signer: by(officer) });
    t.equal((await give()).code, 'not-permitted');
    await perform('signSite', {
      site: { ...(await call('draftSite')), directory: { urls: ['https://directory.test/'], login: 'password' } },
    });
    t.equal((await give()).code, 'ok');
  });

  await t.test('it publishes to a folder, and fetches from one', async (t) => {
    t.match(await perform('publish', { to: join(folder, 'www') }), { outcome: { summary: 'Published 3 items' } });
    t.same((await perform('heartbeat', { signer: by(officer) })).seen, ['review', 'officer to sign']);
    t.match(await perform('fetchDirectory', { from: join(folder, 'www') }), { outcome: { summary: /3 valid items/ } });
  });
});

t.test('what would sign without a touch', async (t) => {
  const { call, perform, practice, folder, portOf, by, settled } = await pageRig(t);
  const passphrase = 'a long passphrase';
  const document = { ...practice.site, tokens: { ...practice.site.tokens, 'pin-only': true } };
  const founding = new desk.DeskSession(
    { note() {}, signal: new AbortController().signal, askSecret: async () => passphrase },
    { folder },
  );
  await desk.foundOrganisation(founding, { document, name: 'site' });
  const seal = (signer, secret) => perform('seal', { signer }, { secrets: [secret] });
  t.equal((await seal({ first: 'root' }, passphrase)).code, 'no-token', "the root's key file alone");

  const [card, key] = [practice.add({ applications: 'piv', sensor: false }), practice.add()];
  await settled();
  for (const [user, sim] of [
    ['carded', card],
    ['officer', key],
  ])
    await perform('enrol', { user, device: portOf(sim), isOfficer: true });
  const appoint = { user: 'carded', device: portOf(card), users: ['*'], deputies: false, signer: { first: 'root' } };
  const appointed = await perform('appoint', appoint, { secrets: [passphrase] });
  t.same(
    [appointed.code, appointed.seen.slice(0, 3)],
    ['ok', ['review', 'secret', "officer to sign with the root's key file"]],
  );
  t.match(await seal(by(card), pin), { code: 'no-sensor', failure: { message: /without a touch/ } });

  await call('lock');
  t.equal((await perform('unlock', {}, { secrets: ['a guess'] })).code, 'bad-secret');
  t.ok((await perform('unlock', {}, { secrets: [passphrase] })).isUnlocked);
});
