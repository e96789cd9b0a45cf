import { print } from '../../common/index.js';
import { comparePolicies } from '../analysis/difference.js';
import { readPolicyFile } from '../read/read.js';
import { type CommonOptions, loadSite, printJson } from './common.js';

export function diff(older: string, newer: string, options: CommonOptions & { readonly exitCode?: boolean }): void {
  const site = loadSite(options.site);
  const { gained, lost } = comparePolicies(readPolicyFile(older), readPolicyFile(newer), site);
  const same = gained.length + lost.length === 0;
  if (options.exitCode && !same) process.exitCode = 1;
  if (options.json) return printJson({ gained, lost });
  const section = (title: string, sign: string, lines: readonly string[]): string[] =>
    lines.length > 0 ? [title, ...lines.map((line) => `  ${sign} ${line}`)] : [];
  print(
    same
      ? ['No change in access.']
      : [...section('Gained: may now', '+', gained), ...section('Lost: may no longer', '-', lost)],
  );
}
