// npm runs this after a developer's install, and before it packs the tree: for `npm pack`, or to install from git.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

const { npm_command, npm_config_global_prefix = '', npm_execpath, npm_package_name, _PACOTE_NO_PREPARE_ } = process.env;
const here = process.cwd();
const fromGit = /[\\/]git-clone[^\\/]*$/.test(here);

const succeeds = (program, ...args) => spawnSync(program, args, { stdio: ['ignore', 2, 2] }).status === 0;
const node = (...args) => succeeds(process.execPath, ...args) || process.exit(1);

// For a git URL, npm first runs an `npm install` in its clone, and then this script a second time.
if (fromGit && _PACOTE_NO_PREPARE_) process.exit(0);

// That inner install inherits --global. So it installs no build tools, and it replaces the package's destination with
// a link to the clone, which is about to be deleted. package.json bundles one dependency because npm then unpacks this
// package before any other, and nothing is being written to the destination at this point.
const destination = join(npm_config_global_prefix, 'lib/node_modules', npm_package_name);
if (fromGit && existsSync(destination) && realpathSync(destination) === here) {
  unlinkSync(destination);
  mkdirSync(destination);
}
if (!existsSync('node_modules/esbuild')) {
  node(
    npm_execpath,
    'ci',
    '--global=false',
    '--location=project',
    '--prefix',
    here,
    '--include=dev',
    '--ignore-scripts',
  );
}

node('build.js');

if (fromGit || !['ci', 'install'].includes(npm_command)) {
  node('node_modules/typescript/bin/tsc', '--noCheck', '--incremental', 'false', '--tsBuildInfoFile', 'null');
  node('dist/debian/manuals.js');
  const parts = ['kernel', 'token/pam', 'token/device/addon', 'token/kerberos/helper'];
  if (!parts.every((part) => succeeds('make', '-s', '-C', part))) {
    console.error('The native parts were not built. pulse-policy needs none, and pulsectl setup will try again.');
  }
}
