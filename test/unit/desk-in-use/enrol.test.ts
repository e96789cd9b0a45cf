// Enrolling tokens that have been in use, without harming them.
import t from 'tap';
import { attestationIntermediates, attestationRoot, createState } from '../../../firmware-sim/index.js';
import { example } from '../../support/desk-rig.js';
import {
  bundle,
  deskWith,
  holderOf,
  lasting,
  othersOf,
  pulledAtEveryChange,
  slotKey,
  usedToken,
} from '../../support/token-models.js';
import { pin } from '../../support/token-rig.js';

const hex = (text) => Buffer.from(text).toString('hex');
const ownKey = 'a1b2c3d4e5f60718'.repeat(3);

t.test('at a desk that lists no makers', async (t) => {
  const { desk, root } = await deskWith(t);
  /** Runs a command with only this token plugged in, and gives its state afterwards. */
  const on = async (state, line, input = [pin], finger = 'teller') => {
    const sim = desk.plug(finger, {}, state);
    const result = await desk.run(line, { input });
    sim.unplug();
    return { ...result, state: sim.state };
  };
  const enrol = (state, flags = '', input = [pin], finger = 'teller') =>
    on(state, `enrol teller --unattested --yes ${flags}`.trim(), input, finger);
  const refuses = async (t, state, expected, ...rest) => {
    const result = await enrol(state, ...rest);
    t.match(result, expected);
    t.same(lasting(result.state), lasting(state), 'and the token is as it was');
  };

  t.test('a card that cannot say whether it is new is sent no factory PIN or PUK', async (t) => {
    const used = usedToken({ model: 'yubikey-5.2' });
    Object.assign(used.piv.puk, { value: hex('87654321'), changed: true });
    const { state, said } = await enrol(used);
    t.same([await holderOf(state), othersOf(state)], ['teller', othersOf(used)]);
    t.match(said, /cannot say whether its PUK/);
    t.match((await enrol(used, `--puk-file ${desk.file('puk', '11112222')}`)).said, /PUK that was given is not/);

    const fresh = createState({ model: 'piv-card' });
    t.match(await enrol(fresh), { code: 'wrong-pin', error: { hint: /On a new card that is 123456/ } });
    let tried = fresh;
    for (let runs = 0; runs < 3; runs++) tried = (await enrol(tried)).state;
    t.equal(tried.piv.pin.tries, 1, 'the last try is never spent');
    const { state: restored } = await on(tried, 'pin change', ['123456', pin]);
    t.equal((await enrol(restored)).code, 'ok');
    const done = await enrol(fresh, `--puk-file ${desk.file('puk', '12345678')}`, ['123456', pin]);
    t.same([await holderOf(done.state), done.state.piv.puk.changed], ['teller', true]);
  });

  t.test('a Bio whose PIV takes its PIN for the factory one is asked for the PIN', async (t) => {
    for (const applications of ['both', 'piv'] as const) {
      const { state } = await enrol(usedToken({ model: 'yubikey-bio-multi', applications }), '--application piv');
      t.same([await holderOf(state), state.pin.tries], ['teller', 8], applications);
    }
  });

  t.test("a card's own management key works for every write", async (t) => {
    const card = usedToken({ model: 'piv-card', traits: { yubicoCommands: false } });
    const flag = `--management-key-file ${desk.file('key', ownKey)}`;
    await refuses(t, card, { code: 'management-key', error: { hint: /--management-key-file/ } });
    await refuses(
      t,
      card,
      { message: /replace its factory management key/ },
      `--management-key-file ${desk.file('factory', '0102030405060708'.repeat(3))}`,
    );
    card.piv.managementKey = { algorithm: 0x0a, value: ownKey, touch: false };
    await refuses(
      t,
      card,
      { message: /the one that was given is wrong/ },
      `--management-key-file ${desk.path('factory')}`,
    );

    const enrolled = await enrol(card, `${flag} --json`);
    let { state } = enrolled;
    root.plug();
    await desk.must(
      `policy issue ${example('teller')} --user teller --key-id ${enrolled.json.keyId} --root --out @signed`,
    );
    t.equal((await on(state, 'install @signed')).code, 'management-key');
    for (const line of [
      'install @signed',
      `policy provision teller ${example('contractor')} --root`,
      'policy renew teller --root',
      'officer appoint teller --root --users x --unlimited',
      'selftest --device teller',
    ]) {
      const result = await on(state, `${line} ${flag}`);
      t.match({ code: result.code, text: result.said + result.out }, { code: 'ok', text: /read back/ }, line);
      ({ state } = result);
    }
    root.unplug();
    t.notMatch(JSON.stringify(state.piv.objects), ownKey, 'and it is not kept on the card');
  });

  t.test('FIDO2 and PIV may have different PINs, and neither is tried on the other', async (t) => {
    const { state: key } = await enrol(usedToken({ model: 'yubikey-5.7' }));
    key.piv.pin.value = hex('13579135');
    await refuses(t, key, { code: 'no-secret', message: /FIDO2 PIN/ }, '--application piv', ['13579135']);
    const wrong = await enrol(key, '--application piv', ['00000000', pin]);
    t.same([wrong.code, await holderOf(wrong.state)], ['wrong-pin', 'teller']);
    const { state: moved } = await enrol(key, `--application piv --former-pin-file ${desk.file('former', pin)}`, [
      '13579135',
    ]);
    t.same(
      [await holderOf(moved, '13579135'), moved.fido.credentials.length, othersOf(moved)],
      ['teller', 1, othersOf(key)],
    );

    const long = 'a long FIDO2 PIN';
    const { state: half } = await enrol(createState({ model: 'yubikey-5.7' }), '', [long]);
    await refuses(t, half, { code: 'no-secret', said: /PIV needs a PIN of its own/ }, '--application piv', [long]);
    t.equal(await holderOf((await enrol(half, '--application piv', [long, pin])).state), 'teller');
  });

  t.test('a PIN that the key could not use, or that is too simple, is not set', async (t) => {
    for (const model of ['yubikey-5.7', 'yubikey-bio-multi']) {
      const fresh = createState({ model, traits: { pinComplexity: true } });
      await refuses(t, fresh, { code: 'bad-pin', message: /6 to 8/ }, '--application piv', ['nine long']);
      await refuses(t, fresh, { code: 'bad-pin', message: /too easy to guess/ }, '--application piv', ['111111']);
    }
  });

  t.test('a new key that fails its proof is removed, and the old one stays', async (t) => {
    for (const flags of ['', '--application piv']) {
      const { state } = await enrol(usedToken({ model: 'yubikey-bio-multi' }), flags);
      await refuses(t, state, { code: 'no-match' }, flags, [pin], 'stranger');
    }
    const sim = desk.plug('thumb', { pin, fingers: ['teller'] });
    const before = lasting(sim.state);
    const abort = new AbortController();
    const onSay = (line) => /to try the new key/.test(line) && abort.abort();
    t.equal(
      (await desk.run('enrol teller --unattested --fingers 1', { input: [pin], signal: abort.signal, onSay })).code,
      'cancelled',
    );
    t.same(lasting(sim.state), before, 'Ctrl-C takes back the new finger too');
    sim.unplug();
  });

  t.test('a slot is found on each card, and a full card is refused unchanged', async (t) => {
    for (const [model, slot] of Object.entries({ pivapplet: '8c', 'nitrokey-3': '95', 'piv-card': '95' })) {
      const used = usedToken({ model, storage: 1024 });
      const { state } = await enrol(used);
      t.same([Object.keys(state.piv.keys).sort(), othersOf(state)], [[slot, '9a', '9c'], othersOf(used)], model);
    }
    const small = usedToken({ model: 'pivapplet', pin: undefined, traits: { lastRetiredSlot: 0x83 } });
    const { state: only } = await enrol(small);
    t.match(await enrol(only), { code: 'ok', said: /no room for two keys/ });
    small.piv.keys['9d'] = slotKey();
    await refuses(t, createState(), { code: 'no-finger' }, '--fingers 0');
    await refuses(t, small, { code: 'full', message: /every key slot/ });
    await refuses(t, usedToken({ applications: 'fido2', traits: { maxCredentials: 1 } }), { code: 'full' });
    await refuses(t, usedToken({ applications: 'fido2', storage: 200 }), { code: 'too-large' });
    const { state: tight } = await enrol(usedToken({ applications: 'fido2', traits: { credentialManagement: false } }));
    t.match(await enrol(tight), {
      code: 'ok',
      said: /no room for two keys/,
      state: { fido: { credentials: { length: 2 } } },
    });
  });

  t.test("a key that another tool has put in PULSE's slot survives the next enrolment", async (t) => {
    const { state } = await enrol(createState({ model: 'piv-card', pin }));
    const theirs = (state.piv.keys['9a'] = slotKey());
    const { state: again } = await enrol(state);
    t.same([await holderOf(again), again.piv.keys['9a']], ['teller', theirs]);
  });

  t.test(
    'a card that shows its management key only after the PIN, and has no sealed copy, is asked for the PIN',
    async (t) => {
      const { state } = await enrol(usedToken({ applications: 'piv', traits: { fingerOpensObjects: false } }));
      delete state.piv.objects['5f5003'];
      root.plug();
      const provision = `policy provision teller ${example('teller')} --root`;
      t.match(await on(state, provision, []), { code: 'no-secret', said: /needs its PIN/ });
      t.equal((await on(state, provision)).code, 'ok');
      root.unplug();
    },
  );
});

t.test('the maker is checked before anything changes', async (t) => {
  const { desk, root } = await deskWith(t, { simulator: attestationRoot });
  const attempt = async (state, flags = '') => {
    const sim = desk.plug('teller', {}, state);
    const result = await desk.run(`enrol teller --yes ${flags}`.trim(), { input: [pin] });
    sim.unplug();
    return {
      ...result,
      state: sim.state,
      unchanged: JSON.stringify(lasting(sim.state)) === JSON.stringify(lasting(state)),
    };
  };
  const missing = { code: 'untrusted-maker', message: /intermediate 2 .*an intermediate is missing/, unchanged: true };
  const fresh = createState({ model: 'yubikey-5.7.4' });
  for (const flags of ['', '--application piv']) t.match(await attempt(fresh, flags), missing, flags);
  t.match(await attempt(createState({ model: 'nitrokey-3', pin })), { message: /no attestation/, unchanged: true });
  const bio = await attempt(createState({ model: 'yubikey-bio', traits: { intermediates: true } }));
  t.match(bio, {
    code: 'untrusted-maker',
    said: /only once it has a PIN/,
    state: { sensor: { templates: { length: 0 } } },
  });

  const list = async (serial, simulator) => {
    root.plug();
    await desk.must(`site sign ${desk.site({ serial, tokens: { makers: { simulator }, 'pin-only': true } })}`);
    root.unplug();
  };
  await list(3, bundle);
  const enrolled = [await attempt(fresh), await attempt(fresh, '--application piv')];
  t.match(enrolled, [{ code: 'ok' }, { code: 'ok' }]);
  await list(4, attestationRoot + attestationIntermediates()[0]);
  for (const { state } of enrolled) t.match(await attempt(state), missing, 'an old key stays');
  t.match(await attempt(enrolled[0].state, '--request @request'), missing, 'away from the desk too');
});

t.test('pulled at any change of a FIDO2 token', (t) => pulledAtEveryChange(t, { model: 'yubikey-bio' }));
t.test('pulled at any change of a card', (t) => pulledAtEveryChange(t, { model: 'yubikey-5.2' }));
