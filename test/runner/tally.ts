// Counts results. A skip, a crash, a hang and a suite that asserts nothing are all failures.
import { Parser, type Result } from 'tap-parser';

export interface Tally {
  passed: number;
  failures: string[];
}

/** Reads one process's TAP. `trouble` is whatever else was wrong with the way it ended. */
export function tally(tap: string, trouble?: string): Tally {
  let passed = 0;
  const failures: string[] = [];
  const parser = new Parser();

  const watch = (level: Parser) => {
    let closing: Parser | undefined;
    level.on('child', (child: Parser) => watch((closing = child)));
    level.on('assert', (point: Result) => {
      const name = [level.fullname, point.name].filter(Boolean).join(' > ');
      const subtest = closing?.results;
      closing = undefined;
      if (point.skip || point.todo) failures.push(`${name}: skipped`);
      else if (subtest?.count === 0) failures.push(`${name}: asserts nothing`);
      else if (!point.ok && !subtest?.fail) failures.push([name, describe(point)].filter(Boolean).join('\n'));
      else if (point.ok && !subtest) passed++;
    });
  };
  watch(parser);
  parser.end(tap);

  if (failures.length === 0) {
    if (trouble) failures.push(trouble);
    else if (passed === 0) failures.push('no test ran');
    else if (!parser.ok) failures.push('the tests stopped before their end');
  }
  return { passed, failures };
}

function describe({ diag }: Result) {
  const details = Object.entries(diag ?? {}).filter(([key]) => !['source', 'at', 'compare'].includes(key));
  return details
    .map(([key, value]) => `${key}: ${typeof value === 'string' ? value.trimEnd() : JSON.stringify(value)}`)
    .map((text) => text.slice(0, 3000).replace(/^/gm, '    '))
    .join('\n');
}
