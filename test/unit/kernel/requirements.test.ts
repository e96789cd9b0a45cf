import t from 'tap';
import { preemptionProblem, versionProblem } from '../../../kernel/requirements.js';

t.test("the floor is 6.1.77, and the version is read from Debian's build string too", async (t) => {
  t.equal(versionProblem('6.1.0-59-amd64', '#1 SMP PREEMPT_DYNAMIC Debian 6.1.195-1'), undefined);
  for (const release of ['6.1.77', '6.8.0-31-generic', '6.12.1', '7.0-rc1', '10.0.0'])
    t.equal(versionProblem(release, '#1 SMP'), undefined, release);
  t.match(
    versionProblem('6.1.0-18-amd64', '#1 SMP Debian 6.1.76-1'),
    /this is Linux 6\.1\.76, and PULSE needs 6\.1\.77/,
  );
  for (const release of ['6.1.76', '6.1', '6.0.99', '5.15.0-100-generic', 'nonsense'])
    t.match(versionProblem(release, '#1'), /too old/, release);
});

t.test('Linux 6.1 is refused only when it is fully preemptible', async (t) => {
  const [voluntary, full] = ['CONFIG_PREEMPT_VOLUNTARY=y\n# CONFIG_PREEMPT is not set\n', 'CONFIG_PREEMPT=y\n'];
  const cases = [
    ['PREEMPT_DYNAMIC', voluntary, 'quiet', false],
    ['PREEMPT_DYNAMIC', voluntary, 'quiet preempt=full', true],
    ['PREEMPT_DYNAMIC', voluntary, 'preempt=full preempt=none', false],
    ['PREEMPT_DYNAMIC', voluntary, 'preempt=full preempt=mistyped', true],
    ['PREEMPT_DYNAMIC', full, 'quiet', true],
    ['PREEMPT_DYNAMIC', full, 'preempt=voluntary', false],
    ['PREEMPT_DYNAMIC', full, 'preempt=mistyped other.preempt=none', true],
    ['PREEMPT', '', 'preempt=voluntary', true],
    ['PREEMPT_RT', '', '', true],
  ] as const;
  for (const [model, config, commandLine, refused] of cases) {
    const problem = (release) => preemptionProblem(release, `#1 SMP ${model} Debian`, commandLine, config);
    t.strictSame(
      [/full preemption/.test(problem('6.1.0-59-amd64') ?? ''), problem('6.12.121-amd64')],
      [refused, undefined],
      `${model}, ${config.split('=')[0]}, ${commandLine}`,
    );
  }
});
