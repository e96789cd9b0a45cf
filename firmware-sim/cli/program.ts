import { existsSync, readFileSync } from 'node:fs';
import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import { faultKinds, type FaultKind } from '../faults.js';
import { models } from '../models.js';
import type { TokenOptions } from '../options.js';
import { defaultTraits } from '../traits.js';
import { sendControl, type ControlRequest } from './control.js';

function count(text: string): number {
  if (!/^[1-9]\d{0,9}$/.test(text)) throw new InvalidArgumentError('Give a whole number above zero.');
  return Number(text);
}

function names(text: string): string[] {
  if (!/^[^,\p{C}]+(,[^,\p{C}]+)*$/u.test(text)) throw new InvalidArgumentError('Give names separated by commas.');
  return text.split(',');
}

/** Each value is checked when the token is made. */
function trait(text: string, earlier: object = {}): object {
  const [, name, value = ''] = /^(\w+)=(.+)$/.exec(text) ?? [];
  if (!name) throw new InvalidArgumentError('Give a name and a value, as in metadata=false.');
  const number = Number(value);
  return {
    ...earlier,
    [name]: /^(true|false)$/.test(value) ? value === 'true' : Number.isNaN(number) ? value : number,
  };
}

async function tellPlugged(file: string, request: ControlRequest): Promise<void> {
  if (!(await sendControl(file, request))) throw new Error(`${file} is not plugged in; use \`pulse-sim plug\` first`);
}

interface CreateFlags extends TokenOptions {
  finger?: string[];
  trait?: TokenOptions['traits'];
  pinStdin?: boolean;
  force?: boolean;
}

async function create(file: string, flags: CreateFlags, command: Command): Promise<void> {
  if (existsSync(file)) {
    if (!flags.force) throw new Error(`${file} exists; add --force to destroy it and its keys`);
    if (await sendControl(file, {}).catch(() => undefined)) throw new Error(`${file} is plugged in; unplug it first`);
  }
  const [{ createState }, { saveState }] = await Promise.all([import('../state.js'), import('../state-file.js')]);
  const pin = flags.pinStdin ? readFileSync(0, 'utf8').replace(/\r?\n$/, '') : undefined;
  // An option's default must not override the model.
  const given = Object.entries(flags).filter(([name]) => command.getOptionValueSource(name) !== 'default');
  try {
    saveState(file, createState({ ...Object.fromEntries(given), fingers: flags.finger, traits: flags.trait, pin }));
  } catch (error) {
    if (error instanceof RangeError) command.error(`error: ${error.message}`);
    throw new Error(`cannot write ${file}: ${(error as Error).message.split(',')[0]}`, { cause: error });
  }
}

interface PlugFlags {
  finger?: string[];
  fault?: FaultKind;
  at: number;
  json?: boolean;
}

async function plug(file: string, { finger, fault, at, json }: PlugFlags): Promise<void> {
  const status = await (await import('./plug.js')).plug(file, { fingers: finger, fault: fault && { kind: fault, at } });
  if (json) console.log(JSON.stringify(status));
}

async function unplug(file: string): Promise<void> {
  if (!(await sendControl(file, { unplug: true })) && !existsSync(file)) throw new Error(`${file} does not exist`);
}

async function info(file: string, { json }: { json?: boolean }): Promise<void> {
  const [{ loadState }, { asRows, summarize }] = await Promise.all([import('../state-file.js'), import('./info.js')]);
  const facts = summarize(loadState(file), await sendControl(file, {}).catch(() => undefined));
  console.log(json ? JSON.stringify(facts) : asRows(facts));
}

async function serve(file: string, { finger = [], port }: { finger?: string[]; port: number }): Promise<void> {
  const { loadState, saveState, SimulatedToken } = await import('../index.js');
  const { serveUsbip } = await import('../usb/server.js');
  if (await sendControl(file, {}).catch(() => undefined)) throw new Error(`${file} is plugged in; unplug it first`);
  const token = new SimulatedToken(loadState(file), { save: (state) => saveState(file, state) });
  token.setFingers(...finger);
  await serveUsbip(token, port);
  console.error(`Ready for: usbip --tcp-port ${port} attach --remote 127.0.0.1 --busid 1-1`);
  const cause = await new Promise((resolve) => token.once('unplug', resolve));
  if (cause) throw cause;
}

export function buildProgram(): Command {
  const program = new Command('pulse-sim')
    .description('A simulated fingerprint token that appears as a real USB device.')
    .addHelpText('after', '\nExample:\n  pulse-sim create a.sim --finger ann && pulse-sim plug a.sim --finger ann')
    .exitOverride();
  const command = (usage: string, description: string, example: string): Command =>
    program.command(usage).description(description).addHelpText('after', `\nExample:\n  pulse-sim ${example}`);
  const touching = ['--finger <names>', 'who touches the sensor: one name a touch, and the last stays', names] as const;
  const at = ['--at <n>', 'begin the fault at the nth message from now', count, 1] as const;

  command('create <file>', 'make a factory-fresh token', 'create card.sim --applications piv --finger ann')
    .addOption(
      new Option('--model <name>', 'behave as a real token; other options change it').choices(Object.keys(models)),
    )
    .option('--trait <name=value>', `change one habit of its firmware: ${Object.keys(defaultTraits).join(', ')}`, trait)
    .addOption(new Option('--applications <which>', 'what it speaks').choices(['fido2', 'piv', 'both']).default('both'))
    .option('--no-sensor', 'give it a button in place of a fingerprint sensor')
    .option('--finger <names>', 'enrol these fingers at the factory', names)
    .option('--pin-stdin', 'set the PIN, read from standard input')
    .option('--storage <bytes>', 'room for large blobs, and for each PIV object', count, 4096)
    .option('--always-uv', 'FIDO2: verify the user for every operation that needs a touch')
    .option('--uvm', 'FIDO2: sign how the user was verified')
    .option('--pin-protocols <list>', 'FIDO2: PIN protocols (default: 2,1)', (text) => names(text).map(count))
    .addOption(new Option('--management-key <kind>', 'PIV: its cipher').choices(['3des', 'aes192']).default('aes192'))
    .option('--no-private-objects', 'PIV: take only the objects that NIST defines')
    .option('--serial <number>', 'its serial number (default: random)', count)
    .option('--no-usb-serial', 'keep the serial number out of its USB descriptors')
    .option('--force', 'replace an existing file')
    .action(create);

  command('plug <file>', 'attach a token over USB/IP, and return once it is usable', 'plug a.sim --finger bob,ann')
    .option(...touching)
    .addOption(new Option('--fault <kind>', 'misbehave').choices(faultKinds))
    .option(...at)
    .option('--json', 'print its device nodes')
    .action(plug);

  command('finger <file>', 'change who touches the sensor', 'finger a.sim ann')
    .argument('<names>', 'one name a touch, and the last stays; "none" for nobody', names)
    .action((file: string, fingers: string[]) => tellPlugged(file, { fingers }));

  command('fault <file>', 'make a plugged token misbehave', 'fault a.sim pull-after --at 3')
    .addArgument(new Argument('<kind>', 'how').choices(faultKinds))
    .option(...at)
    .action((file: string, kind: FaultKind, { at }: { at: number }) => tellPlugged(file, { fault: { kind, at } }));

  command('card <file>', 'move a PIV card, and leave its reader plugged in', 'card card.sim out')
    .addArgument(new Argument('<where>', 'into the reader or out of it').choices(['in', 'out']))
    .action((file: string, card: ControlRequest['card']) => tellPlugged(file, { card }));

  command('unplug <file>', 'pull a token out, if it is in', 'unplug a.sim').action(unplug);

  command('info <file>', 'show what a token holds', 'info a.sim --json').option('--json', 'print JSON').action(info);

  command('root', 'print the root certificate of all simulated attestations', 'root > simulator.pem')
    .option('--intermediates', 'also print the intermediates that some models need')
    .action(async ({ intermediates }: { intermediates?: boolean }) => {
      const { attestationIntermediates, attestationRoot } = await import('../maker.js');
      process.stdout.write([attestationRoot, ...(intermediates ? attestationIntermediates() : [])].join(''));
    });

  command('serve <file>', 'offer a token on loopback to `usbip attach`, until it is detached', 'serve a.sim')
    .option(...touching)
    .option('--port <number>', 'TCP port', count, 3240)
    .action(serve);

  return program;
}
