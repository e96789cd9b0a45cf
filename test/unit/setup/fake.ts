import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { System } from '../../../daemon/setup/system.js';

/** A computer in a folder. It runs nothing: a command's answer is looked up by how its line starts, or it fails. */
export class FakeSystem extends System {
  problems = [];
  /** Each installed kernel's problems, or the error that checking it gives. */
  installed = {};

  constructor(
    t,
    files = {},
    private readonly answers = {},
  ) {
    super(t.testdir(), '6.1.0-59-amd64');
    this.write(files);
  }

  write(files) {
    for (const [path, text] of Object.entries<string>(files)) {
      mkdirSync(dirname(this.path(path)), { recursive: true });
      writeFileSync(this.path(path), text);
    }
    return this;
  }

  run(...words) {
    const answer = Object.entries(this.answers).find(([start]) => words.join(' ').startsWith(start))?.[1];
    return { ok: answer !== undefined, stdout: (typeof answer === 'function' ? answer() : answer) ?? '', stderr: '' };
  }

  kernelProblems() {
    return this.problems;
  }

  installedKernels() {
    return Object.keys(this.installed);
  }

  installedKernelProblems(release) {
    if (this.installed[release] instanceof Error) throw this.installed[release];
    return this.installed[release];
  }

  stopEnforcing() {}
}
