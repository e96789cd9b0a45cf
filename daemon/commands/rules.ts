import type { Command } from 'commander';
import { counted, print, printJson, PulseError, tell } from '../../common/index.js';
import type { Loaded, PolicyDocument } from '../../policy-schema/index.js';
import { ProtocolError, type Client, type RuleSetInfo } from '../client/index.js';
import { example, withPulsed, type OutputOptions } from './common.js';

/** Long enough for the largest file that the language allows. */
const LOAD_TIMEOUT_MS = 300_000;

export function registerRulesCommands(program: Command): void {
  const rules = program
    .command('rules')
    .description("manage your own rules, which only take access away; root's are the administrator's")
    .addHelpText('after', example('pulsectl rules load offline.yaml'));

  rules
    .command('load')
    .description("enforce a policy file's rules until they are cleared or the machine restarts")
    .argument('<file>', 'a policy, or - for standard input; it replaces a loaded one with the same name')
    .addHelpText('after', example('pulsectl rules load offline.yaml'))
    .action(async (file: string) => {
      const { readPolicyFile } = await import('../../policy-schema/index.js');
      const policy = readPolicyFile(file);
      const { name, rules } = policy.document;
      await withPulsed((pulsed) => load(policy, pulsed), LOAD_TIMEOUT_MS);
      tell(`Loaded ${counted(rules.length, 'rule')} as "${name}".`);
    });

  rules
    .command('list')
    .description("show your rule sets; to root, everyone's")
    .option('--json', 'print JSON')
    .addHelpText('after', example('pulsectl rules list'))
    .action(async ({ json }: OutputOptions) => {
      const sets = await withPulsed((pulsed) => pulsed.call('rules.list', {}));
      if (json) printJson(sets);
      else if (sets.length === 0) tell('No rules are loaded.');
      else print(sets.flatMap(formatSet));
    });

  rules
    .command('clear')
    .description('remove the rules that you have loaded')
    .argument('[name]', 'only the policy with this name')
    .addHelpText('after', example('pulsectl rules clear'))
    .action(async (name?: string) => {
      const removed = await withPulsed((pulsed) => pulsed.call('rules.remove', { name }));
      if (name !== undefined && removed === 0)
        throw new PulseError('not-found', `you have loaded no "${name}"; see "pulsectl rules list"`);
      tell(`Removed ${counted(removed, 'rule set')}.`);
    });
}

async function load({ document, source }: Loaded<PolicyDocument>, pulsed: Client): Promise<void> {
  try {
    await pulsed.setRules(document.name, document.rules, 'boot');
  } catch (error) {
    if (!(error instanceof ProtocolError) || error.code !== 'invalid') throw error;
    // pulsed got only the rules. Compile them here too, to report the same error with its line and column in the file.
    const { compileRules, compileSite } = await import('../../policy-schema/index.js');
    const inForce = await pulsed.call('site.get', {});
    if (inForce)
      compileRules(document.rules, { site: compileSite(inForce.site), source, permit: { pid: true, user: true } });
    throw error;
  }
}

function formatSet({ name, owner, layer, lifetime, family, rules }: RuleSetInfo): string[] {
  const until = {
    boot: 'until cleared',
    connection: 'while its plug-in runs',
    family: `while process ${family?.pid} or a child of it runs${family?.confined ? ', confined' : ''}`,
  }[lifetime];
  const whose = layer === 'admin' ? "administrator's" : `uid ${owner}`;
  return [`${name} (${whose}, ${until})`, ...rules.map((rule) => `  - ${JSON.stringify(rule)}`)];
}
