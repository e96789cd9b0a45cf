import type { Command } from 'commander';
import { checkPivAttestation, isRoot, oneLine, readCertificates } from '../desk/index.js';
import { readInput } from '../files/index.js';
import { type DefineCommand, group } from './define.js';
import type { CommandOutput } from './output.js';

const certificatesIn = (file: string): ReturnType<typeof readCertificates> => readCertificates(readInput(file), file);

async function check(root: string, slotFile: string, deviceFile: string): Promise<CommandOutput> {
  const [slot] = certificatesIn(slotFile);
  const [device] = certificatesIn(deviceFile);
  const makers = { [root]: certificatesIn(root).join('') };
  const { subject, firmware, serial, pinPolicy, touchPolicy, listed } = await checkPivAttestation(slot, device, makers);
  const intermediates = listed.filter((certificate) => !isRoot(certificate)).map((one) => oneLine(one.subject));
  const top = listed.find(isRoot);
  const rootName = top ? oneLine(top.subject) : null;
  return {
    json: { valid: true, subject, root: rootName, intermediates, firmware, serial, pinPolicy, touchPolicy },
    rows: [
      ['Attestation', 'valid'],
      ['Key', subject],
      ...intermediates.map((name) => ['Intermediate', name]),
      ['Root', rootName ?? 'not reached; the file has no issuer for the last intermediate'],
      ['Firmware', firmware ?? 'not given'],
      ['Serial', serial ?? 'not given'],
      ['PIN policy', pinPolicy],
      ['Touch policy', touchPolicy],
    ],
  };
}

export function registerAttestationCommands(program: Command, define: DefineCommand): void {
  define(
    group(
      program,
      'attestation',
      "check a maker's word that a key was made on its token",
      'check --root root.pem slot.pem device.pem',
    )
      .command('check')
      .description('check that a PIV key was made on a token from this maker')
      .requiredOption('--root <pem>', "the maker's root, with any intermediates")
      .argument('<slot-cert>', "the key's attestation certificate")
      .argument('<device-cert>', 'the certificate of the token that signed it'),
    ['json'],
    'attestation check --root root.pem slot.pem device.pem',
    (_session, { root }: { root: string }, slot: string, device: string) => check(root, slot, device),
  );
}
