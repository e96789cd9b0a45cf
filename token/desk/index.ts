import type { Command } from 'commander';
import { startTokens } from '../device/index.js';
import { registerFleetCommands } from '../fleet/commands/index.js';
import { registerAttestationCommands } from './commands/attestation.js';
import { definer } from './commands/frame.js';
import { registerOfficerCommands } from './commands/officers.js';
import { registerOrganisationCommands } from './commands/organisation.js';
import { registerPolicyCommands } from './commands/policies.js';
import { registerRecordCommands } from './commands/records.js';
import { registerTokenCommands } from './commands/tokens.js';
import type { Surroundings } from './sitting.js';
import { openTerminal } from './terminal.js';

const THIS_MACHINE: Surroundings = {
  openTerminal,
  // A desk need not be a workstation, and so may lack the user that the device process would become.
  startTokens: () => startTokens({ allowRoot: true }),
  workstation: '/etc/pulsed',
};

export function registerDeskCommands(program: Command, surroundings = THIS_MACHINE): void {
  const define = definer(surroundings);
  registerTokenCommands(program, define);
  registerPolicyCommands(program, define);
  registerOfficerCommands(program, define);
  registerOrganisationCommands(program, define);
  registerRecordCommands(program, define);
  registerAttestationCommands(program, define);
  registerFleetCommands(program, define);
}
