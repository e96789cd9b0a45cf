import t from 'tap';
import { formatMetrics } from '../../../daemon/commands/metrics.js';
import { workstation } from '../../support/pulsed.js';

const samples = (lines) => lines.filter((line) => !line.startsWith('#'));

t.test("the metrics count every denial, and a signer's name stays a label", async (t) => {
  const box = await workstation(t);
  await box.grant('teller', []);
  for (let count = 0; count < 3; count++) await box.kernel.attempt(box.spawn('teller'), '/srv/hr/staff.txt');
  t.equal((await (await box.plugin('teller')).call('status', {})).totals, undefined, "others' counts are for root");
  const revocations = [900, 700].map((serial) => ({ signer: 'BANK\\a "b"\nc', serial }));
  const lines = formatMetrics(await (await box.plugin('root')).call('status', {}), { revocations }, 1000);
  t.strictSame(
    samples(lines).filter((line) => /revocation|grants|denials/.test(line)),
    [
      String.raw`pulse_revocation_list_serial{signer="BANK\\a \"b\"\nc"} 900`,
      'pulse_revocation_list_age_seconds 100',
      'pulse_grants 1',
      'pulse_denials_total 3',
    ],
  );
});

t.test('with both services down, the metrics say so and claim nothing else', async (t) => {
  t.strictSame(samples(formatMetrics(undefined, undefined, 0)), [
    'pulse_up{service="pulsed"} 0',
    'pulse_up{service="pulse-token"} 0',
    'pulse_enforcing 0',
    'pulse_problems 0',
  ]);
});
