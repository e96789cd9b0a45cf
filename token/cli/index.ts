/** The desk's command line: it parses options, reads and writes the files that they name, and calls `desk/`. */
import type { Command } from 'commander';
import type { DeskSessionOptions } from '../desk/index.js';
import { registerAttestationCommands } from './attestation.js';
import { commandDefiner } from './define.js';
import { registerDomainCommands } from './domain.js';
import { registerFleetCommands } from './fleet.js';
import { registerKeyringCommands } from './keyring.js';
import { registerOfficerCommands } from './officers.js';
import { registerOrganisationCommands } from './organisation.js';
import { registerPageCommand } from './page.js';
import { registerPolicyCommands } from './policies.js';
import { registerRecordCommands } from './records.js';
import { registerReviewCommand } from './review.js';
import { registerRootCommands } from './root.js';
import { registerStaffCommands } from './staff.js';
import { registerSubstituteCommands } from './substitutes.js';
import { openTerminal } from './terminal.js';
import { registerTokenCommands } from './tokens.js';

export function registerDeskCommands(
  program: Command,
  terminal = openTerminal,
  session: DeskSessionOptions = {},
): void {
  const define = commandDefiner(terminal, session);
  registerPageCommand(program, define);
  registerTokenCommands(program, define);
  registerSubstituteCommands(program, define);
  registerPolicyCommands(program, define);
  registerOfficerCommands(program, define);
  registerOrganisationCommands(program, define);
  registerRootCommands(program, define);
  registerRecordCommands(program, define);
  registerStaffCommands(program, define);
  registerReviewCommand(program, define);
  registerAttestationCommands(program, define);
  registerFleetCommands(program, define);
  registerDomainCommands(program, define);
  registerKeyringCommands(program, define);
}
