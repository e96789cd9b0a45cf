import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import t from 'tap';
import { askByLines } from '../../../daemon/plugins/ask/json-lines.js';
import { parseReply, questionInWords } from '../../../daemon/plugins/ask/reply.js';
import { askAtTerminal } from '../../../daemon/plugins/ask/terminal.js';
import { Denials } from '../../../daemon/plugins/desktop/denials.js';
import { askOnDesktop } from '../../../daemon/plugins/desktop/questions.js';
import { until } from '../../support/process.js';
import { question, seeded } from './support.js';

/** Runs a form of the ask plug-in against a stand-in for the client. */
function converse(form) {
  const [input, output] = [new PassThrough(), new PassThrough({ encoding: 'utf8' })];
  const scene = { input, shown: '', printed: [], told: [], answers: [] };
  output.on('data', (text) => (scene.shown += text));
  let handler;
  const client = {
    onQuestion: async (given) => (handler = given),
    call: async (_, params) => scene.answers.push(params),
  };
  const done = form(client, {
    input,
    output,
    printJson: ({ id }) => scene.printed.push(id),
    tell: (text) => scene.told.push(text),
  });
  const put = (question) => {
    const withdrawal = new AbortController();
    return { answer: handler(question, withdrawal.signal), withdraw: () => withdrawal.abort() };
  };
  return Object.assign(scene, { done, put });
}

t.test('parsing a typed reply', async (t) => {
  t.same(parseReply('allow'), { verdict: 'allow', remember: 'once' });
  t.same(parseReply(' Deny  Always\r'), { verdict: 'deny', remember: 'always' });
  t.same(parseReply('ye'), { verdict: 'allow', remember: 'process' });
  t.same(parseReply('yes'), { verdict: 'allow', remember: 'once' });
  for (const line of ['', 'a', 'always', 'allowed', 'allow deny', 'not allow', 'y\nn'])
    t.equal(parseReply(line), undefined);
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'alowdeny s') }), (line) => {
      return parseReply(line)?.verdict !== 'allow' || /^(y|allow)/.test(line.trim());
    }),
    seeded,
  );
});

t.test('a question stays one short line of text, whatever its names', async (t) => {
  t.equal(questionInWords(question(1)), '/usr/bin/cat (process 42) wants to read /srv/hr/staff.txt.');
  t.match(questionInWords({ ...question(1), blocking: false }), /refused for now; if you allow it, try again\.$/);
  const name = fc.string({ unit: 'binary', maxLength: 600, size: 'max' });
  fc.assert(
    fc.property(name, name, (path, program) => {
      const words = questionInWords(question(1, `/${path}\n\x1b[2J\u202e`, `/${program}`));
      return !/[\p{Cc}\p{Cf}]/u.test(words) && [...words].length < 520 && words.includes(' wants to read /');
    }),
    { ...seeded, numRuns: 30 },
  );
});

t.test('--json', async (t) => {
  await t.test('lines may come before their questions, and the last needs no newline', async (t) => {
    const scene = converse(askByLines);
    scene.input.end('allow\r\n\nmaybe\ndeny always');
    const handled = [1, 2, 3].map((id) => scene.put(question(id)).answer);
    await scene.done;
    t.same(await Promise.all(handled), [undefined, undefined, undefined], 'an answered question is let go');
    t.same(scene.answers, [
      { id: 1, verdict: 'allow', remember: 'once' },
      { id: 2, verdict: 'deny', remember: 'once' },
      { id: 3, verdict: 'deny', remember: 'always' },
    ]);
    t.same(scene.printed, [1, 2, 3]);
    t.same(scene.told, ['listening', '"maybe" is neither "allow" nor "deny", so question 2 is denied']);
  });

  await t.test('a late answer is not applied to the next question', async (t) => {
    const scene = converse(askByLines);
    scene.put(question(1)).withdraw();
    scene.put(question(2));
    scene.input.end('allow\ndeny\n');
    await scene.done;
    t.same(scene.answers, [{ id: 2, verdict: 'deny', remember: 'once' }]);
    t.equal(scene.told[1], 'question 1 is no longer open');
  });

  await t.test('an endless line is refused', async (t) => {
    const scene = converse(askByLines);
    scene.input.write('y'.repeat(5000));
    await t.rejects(scene.done, { code: 'limit' });
  });
});

t.test('asking at a terminal', async (t) => {
  const scene = converse(askAtTerminal);
  const shown = (text) => until(text, () => scene.shown.includes(text));
  scene.input.write('ya\n');
  await until('the early line to be read', () => scene.input.readableLength === 0);

  const [first, skipped, last] = [1, 2, 3].map((id) => scene.put(question(id, `/file${id}`)));
  await shown('/file1');
  t.notMatch(scene.shown, /file[23]/, 'one question shows at a time');
  skipped.withdraw();
  scene.input.write('what\n');
  await until('a second prompt', () => scene.shown.split('Allow? [n]').length === 3);
  scene.input.write('ye\n');
  t.same(await first.answer, { verdict: 'allow', remember: 'process' }, 'the early line answered nothing');

  await shown('/file3');
  scene.input.write('\n');
  t.same(await last.answer, { verdict: 'deny', remember: 'once' });
  t.equal(await skipped.answer, undefined);
  t.notMatch(scene.shown, /file2/);
  scene.input.end();
  await scene.done;
});

t.test('asking on the desktop', async (t) => {
  const pressing = (...keys) =>
    askOnDesktop({ choose: async () => keys.shift() }, t.error)(question(1), new AbortController().signal);
  t.same(await pressing('once'), { verdict: 'allow', remember: 'once' });
  for (const verdict of ['allow', 'deny']) {
    for (const remember of ['once', 'process', 'always'])
      t.same(await pressing(verdict, remember), { verdict, remember });
  }
  t.same(await pressing('dismissed'), { verdict: 'deny', remember: 'once' });
  t.same(await pressing('allow', 'dismissed'), { verdict: 'deny', remember: 'once' });
  t.equal(await pressing('allow', undefined), undefined);

  const presses = [];
  const handler = askOnDesktop({ choose: () => new Promise((press) => presses.push(press)) }, t.error);
  for (let id = 0; id < 50; id++) void handler(question(id), new AbortController().signal);
  await until('notices', () => presses.length > 0);
  t.equal(presses.length, 3, 'a burst waits its turn');
  presses[0]('once');
  t.equal(await until('the next', () => presses.length > 3 && presses.length), 4);
});

t.test('notifications of denials are rate-limited', async (t) => {
  const denial = (program, count = 1) => ({
    ...question(0, '/srv/hr/staff.txt', program),
    resource: 'hr-share',
    count,
  });
  const denials = new Denials();
  t.same(denials.consider(denial('/usr/bin/cat'), 0), {
    summary: 'PULSE stopped cat',
    body: '/usr/bin/cat may not read /srv/hr/staff.txt (hr-share).\n"pulsectl why" explains.',
  });
  t.equal(denials.consider(denial('/usr/bin/less'), 1000), undefined, 'a quiet minute follows');
  for (let minute = 2; minute < 60; minute += 5) {
    t.equal(denials.consider(denial('/usr/bin/cat', 10), minute * 60_000), undefined, 'retrying is not news');
  }
  t.match(denials.consider(denial('/usr/bin/less'), 3_600_000).body, '"pulsectl log" shows this and 121 more.');
  t.ok(denials.consider(denial('/usr/bin/cat'), 7_200_000), 'after a long silence it is news again');

  const packet = { caller: { pid: 0 }, attempt: { event: 'listen', address: '203.0.113.10', port: 22 }, count: 1 };
  t.equal(new Denials().consider(packet, 0), undefined, 'a stranger cannot raise one');
});
