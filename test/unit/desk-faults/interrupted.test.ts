import t from 'tap';
import { bank, example } from '../../support/desk-rig.js';
import { pin } from '../../support/token-rig.js';

for (const transport of ['hid', 'pcsc', 'ccid'] as const) {
  t.test(`pulled at every message of an install, over ${transport}`, async (t) => {
    const { desk, teller, root, officer } = await bank(t, {
      teller: { applications: transport === 'hid' ? 'fido2' : 'piv' },
    });
    desk.card = transport === 'pcsc' ? 'pcsc' : 'ccid';
    await desk.must(`policy provision teller ${example('contractor')} --root`);
    await desk.must(`policy issue ${example('teller')} --user teller --root --out @new`);
    for (const sim of [root, officer, teller]) sim.unplug();

    const outcomes = new Set();
    for (let at = 1; !outcomes.has('ok teller'); at++) {
      const sim = desk.plug('teller', {}, teller.state);
      sim.setFault('pull-after', at);
      const { code } = await desk.run('install @new');
      sim.setFault('none');
      sim.plug();
      outcomes.add(`${code} ${(await desk.policyOn(sim)).document.name}`);
      sim.unplug();
    }
    t.same([...outcomes], ['removed contractor', 'removed teller', 'ok teller']);
  });
}

t.test('an enrolment that is cut short can be run again', async (t) => {
  const { desk } = await bank(t);
  for (const cue of [/PIN is set/, /1 more to go/, /to try the new key/]) {
    const sim = desk.plug('manager');
    const cut = await desk.run('enrol manager', { input: [pin], onSay: (line) => cue.test(line) && sim.unplug() });
    sim.plug();
    t.same([cut.code, (await desk.run('enrol manager --yes', { input: [pin] })).code], ['removed', 'ok'], cue.source);
    sim.unplug();
  }
});

t.test('a silent token does not hold up a command that names its tokens', async (t) => {
  const { desk, teller, officer } = await bank(t);
  desk.plug('nobody').setFault('silent');
  await desk.must(
    `policy provision teller ${example('teller')} --device ${teller.state.serial} --signer ${officer.state.serial}`,
  );
  t.ok(await desk.policyOn(teller));
});

t.test('a token that sends malformed replies is listed as such, and the others work', async (t) => {
  const { desk, teller } = await bank(t);
  desk.plug('nobody').setFault('oversized');
  t.match((await desk.must('list --json')).json.at(-1), { problem: /makes no sense/ });
  await desk.must(`policy provision teller ${example('teller')}`);
  t.ok(await desk.policyOn(teller));
});

t.test('cancelling at the sensor signs nothing', async (t) => {
  const { desk, teller, officer } = await bank(t);
  officer.setFingers('none');
  const abort = new AbortController();
  const onSay = (line) => /touch the sensor/.test(line) && abort.abort();
  t.equal(
    (await desk.run(`policy provision teller ${example('teller')}`, { signal: abort.signal, onSay })).code,
    'cancelled',
  );
  t.equal(await desk.policyOn(teller), undefined);
});
