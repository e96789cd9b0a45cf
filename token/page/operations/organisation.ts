/** Founding or joining an organisation, its site file, its directory and its records. And unlocking the page. */
import { Type } from '@sinclair/typebox';
import { counted } from '../../../common/index.js';
import { keyId, toPublicKey, validateSite, verifySiteFile } from '../../../policy-schema/index.js';
import {
  findSignatory,
  foundOrganisation,
  importDirectory,
  joinOrganisation,
  proveAuthority,
  publishToDirectory,
  sealRecords,
  signNewSite,
} from '../../desk/index.js';
import { parseSigned } from '../../files/index.js';
import { contentOf, download, Field, operation, route, signerChoice } from '../endpoint.js';
import { ENROLMENT } from '../holders.js';
import { PUBLISH_NEXT, shownKeyId, shownSigners } from '../reviews.js';
import { siteReview } from '../site-review.js';

const TO_TOKENS = [{ label: 'Go to the desk', route: route('tokens') }];

/** The root is made on a token, because a key file would sign without a touch. */
export const found = operation({
  fields: { site: Type.Unknown(), ...ENROLMENT },
  steps: ['Review', 'Check', 'PIN', 'Finger', 'Key', 'Sign'],
  title: () => 'Found the organisation',
  async perform(session, ui, { site, ...token }) {
    const document = validateSite(site);
    const { name, serial = token.device } = (await session.tokens.only(token.device)).device;
    await ui.review({
      facts: [['Becomes the root', `${name}, no. ${serial}`], ...siteReview(document)],
      action: 'Make the root token',
    });
    await foundOrganisation(session, { document, name: 'the site' }, { token });
    const advice =
      'The root token appoints officers and signs the site. It cannot be copied, so lock it away when you have appointed yours.';
    return { summary: `${document.organisation} is founded`, advice, next: TO_TOKENS };
  },
});

export const join = operation({
  fields: { root: Field.file, site: Field.file },
  steps: [],
  title: () => 'Join an organisation',
  async perform({ desk }, ui, files) {
    const [root, signed] = [
      toPublicKey(contentOf(files.root).toString()),
      parseSigned(contentOf(files.site), files.site.name),
    ];
    const { organisation } = verifySiteFile(signed, root).site;
    const facts = [
      ['Organisation', organisation],
      ['Founding key', shownKeyId(keyId(root))],
    ] as const;
    ui.note('Compare the founding key with the one under Organisation at a desk that you trust.');
    await ui.review({ facts, action: 'It is the same key: join' });
    joinOrganisation(desk, root, signed);
    return { summary: `This desk belongs to ${organisation}`, next: TO_TOKENS };
  },
});

export const signSite = operation({
  fields: { site: Type.Unknown() },
  steps: ['Review', 'Sign'],
  title: () => 'Change the site',
  async perform(session, ui, { site }) {
    const { desk } = session;
    const document = validateSite(site);
    await ui.review({ facts: siteReview(document, desk.trust.site), action: 'Sign as the root' });
    await signNewSite(session, { document, name: 'the site' });
    return {
      summary: 'The new site file is signed',
      files: [download('site.signed', desk.signedSite())],
      next: PUBLISH_NEXT,
    };
  },
});

export const publish = operation({
  fields: { to: Type.Optional(Field.text), bindDn: Type.Optional(Field.text) },
  steps: [],
  title: () => 'Publish to workstations',
  async perform(session, _ui, options) {
    const { results } = await publishToDirectory(session, [], options);
    const published = results.filter(({ outcome }) => outcome === 'published');
    return {
      summary: `Published ${counted(published.length, 'item')}`,
      advice: 'Workstations take them when they next look.',
    };
  },
});

export const fetchDirectory = operation({
  fields: { from: Type.Optional(Field.text) },
  steps: [],
  title: () => "Fetch other desks' records",
  async perform(session, _ui, { from }) {
    return {
      summary: `The desk has the directory's ${counted((await importDirectory(session, from)).length, 'valid item')}`,
    };
  },
});

export const seal = operation({
  fields: { signer: Field.signer },
  steps: ['Review', 'Sign'],
  title: () => 'Seal the record',
  async perform(session, ui, input) {
    const signer = signerChoice({ first: input.signer.first });
    const facts = [
      ['Vouches for', counted(session.desk.records.names().length, 'record')],
      ['Access', 'nobody gains or loses any'],
      ['Signed by', shownSigners(await findSignatory(session, signer))],
    ] as const;
    await ui.review({ facts, action: 'Sign' });
    const { bytes, entries } = await sealRecords(session, signer);
    const file = download(`${new Date().toISOString().slice(0, 10)}.seal`, bytes);
    return {
      summary: `Sealed up to entry ${entries}`,
      advice: 'Give this file to your auditor to keep.',
      files: [file],
    };
  },
});

/** An empty desk has nothing to guard, and nobody who could unlock it. */
export const unlock = operation({
  fields: { device: Type.Optional(Field.text) },
  steps: [],
  title: () => 'Unlock the desk',
  async perform(session, _ui, { device }) {
    if (session.desk.exists) await proveAuthority(session, device, 'to unlock the desk');
    return { summary: 'The desk is unlocked' };
  },
});
