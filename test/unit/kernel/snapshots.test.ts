// A btrfs snapshot takes on the restrictions of what it shows, and never a grant.
import t from 'tap';
import { enforced } from './made-up-host.js';

const subvolume = (path, parentUuid?) => ({ path, uuid: path, parentUuid, readOnly: parentUuid !== undefined });
const subvolumes = [
  subvolume('/'),
  subvolume('/homes/ada'),
  subvolume('/other'),
  subvolume('/snaps/1', '/homes/ada'),
  subvolume('/snaps/2', '/snaps/1'),
  subvolume('/snaps/other', '/other'),
];
const [allow, ask, deny] = ['allow', 'ask', 'deny'].map((verdict) => (paths) => ({ [verdict]: 'read', paths }));

const cases = {
  'a denial within the subvolume': [
    { token: [deny('/pool/homes/ada/secret')] },
    { '1/secret/f': 'deny', '2/secret/f': 'deny', '1/f': 'allow', 'other/secret/f': 'allow' },
  ],
  'a denial above it': [{ token: [deny('/pool/homes')] }, { '1/f': 'deny', '2/f': 'deny', 'other/f': 'allow' }],
  'a question': [{ token: [ask('/pool/homes/ada/keys')] }, { '1/keys/f': 'ask', '1/f': 'allow' }],
  'an exception that came with its denial': [
    { token: [deny('/pool/homes'), allow('/pool/homes/ada/public')] },
    { '1/f': 'deny', '1/public/f': 'allow' },
  ],
  'an exception that was written for the snapshot alone': [
    { token: [deny('/pool/homes/ada/secret'), allow('/pool/snaps/1/secret/f')] },
    { '1/secret/f': 'deny' },
  ],
  'a resource, whatever is granted': [
    { resources: { pay: '/pool/homes/ada/pay' }, token: [allow(['pay', '/pool/snaps', '/pool/snaps/1/pay'])] },
    { '1/pay/f': 'deny', '1/f': 'allow' },
  ],
  'a grant in strict mode': [{ mode: 'strict', token: [allow('/pool/homes/ada')] }, { '1/f': 'deny' }],
};

for (const [title, [written, expected]] of Object.entries(cases)) {
  t.test(title, async (t) => {
    const verdict = enforced({ subvolumes }, written);
    const found = Object.keys(expected).map((path) => [path, verdict(`/pool/snaps/${path}`)]);
    t.strictSame(Object.fromEntries(found), expected);
  });
}

t.test('a snapshot of something deleted could show anything', async (t) => {
  const host = { subvolumes: [...subvolumes, subvolume('/snaps/orphan', 'deleted')] };
  const verdict = enforced(host, { token: [deny('/pool/homes/ada/secret')] });
  t.strictSame(
    ['secret/f', 'f'].map((path) => verdict(`/pool/snaps/orphan/${path}`)),
    ['deny', 'allow'],
  );
});
