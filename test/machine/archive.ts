// Debian's releases, read from this machine's own mirror with lists that the lab keeps apart from the machine's.
import * as fs from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { cache } from './cache.js';
import { execute, LabError, progress } from './host.js';
import { lock } from './locks.js';

/** Debian 12 and Debian 13. */
export type Codename = 'bookworm' | 'trixie';

const freshMinutes = 60;

/** Lines for sources.list. `targets` has a line `LABEL|URI` for each of the machine's Debian sources. */
export function sourcesOf(codename: Codename, targets: string) {
  const mirror = (label: string) => new RegExp(`^${label}\\|(.+)$`, 'm').exec(targets)?.[1];
  const [main, security] = [mirror('Debian'), mirror('Debian-Security')];
  if (!main) return [];
  return [
    `${main} ${codename}`,
    ...(security ? [`${security} ${codename}-security`] : []),
    ...(codename === 'trixie' ? [`${main} ${codename}-backports`] : []),
  ].map((source) => `deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] ${source} main\n`);
}

async function configure(codename: Codename, folder: string) {
  for (const name of ['lists/partial', 'cache', 'none']) fs.mkdirSync(join(folder, name), { recursive: true });
  const format = ['--format', '$(LABEL)|$(REPO_URI)'];
  const sources = sourcesOf(codename, await execute(['apt-get', 'indextargets', ...format, 'Origin: Debian']));
  // A machine that has since dropped its own lists no longer says which of its sources are Debian's.
  if (sources.length > 0) fs.writeFileSync(join(folder, 'sources.list'), sources.join(''));
  else if (!fs.existsSync(join(folder, 'sources.list'))) {
    throw new LabError("apt knows no mirror of Debian; add one to this machine's sources and run apt-get update");
  }

  const inherited = (await execute(['apt-config', 'dump'])).match(/^Acquire::(https?|Check-Valid-Until).*/gm) ?? [];
  const settings = {
    'Dir::Etc::SourceList': join(folder, 'sources.list'),
    'Dir::Etc::SourceParts': join(folder, 'none'),
    'Dir::Etc::Parts': join(folder, 'none'),
    'Dir::Etc::PreferencesParts': join(folder, 'none'),
    'Dir::State::Lists': join(folder, 'lists'),
    'Dir::State::Status': '/dev/null',
    'Dir::Cache': join(folder, 'cache'),
    'APT::Sandbox::User': userInfo().username,
    'Acquire::Languages': 'none',
    'Acquire::Retries': '5',
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name} "${value}";`);
  fs.writeFileSync(join(folder, 'apt.conf'), [...inherited, ...lines, ''].join('\n'));
}

/** One release's packages. Its lists are at most an hour old, unless the mirror does not answer. */
export async function archive(codename: Codename) {
  const folder = join(cache, 'apt', codename);
  const env = { ...process.env, APT_CONFIG: join(folder, 'apt.conf') };
  const stamp = join(folder, 'updated');
  fs.mkdirSync(folder, { recursive: true });
  const release = await lock([`${folder}.lock`], `another run that is reading the lists of ${codename}`);
  try {
    const updated = fs.statSync(stamp, { throwIfNoEntry: false })?.mtimeMs;
    if (!updated || Date.now() - updated > freshMinutes * 60_000) {
      await configure(codename, folder);
      await execute(['apt-get', '-qq', '--error-on=any', 'update'], { env }).catch((error) => {
        if (!updated) throw error;
        progress(`the mirror did not answer, so the lists of ${codename} are the earlier ones`);
      });
      fs.writeFileSync(stamp, '');
    }
  } finally {
    release();
  }
  return {
    /** Makes apt's commands use this release. */
    env,
    sources: join(folder, 'sources.list'),
    async kernelPackages() {
      const lists = fs.readdirSync(join(folder, 'lists')).filter((name) => name.endsWith('_Packages'));
      const names = await execute(['grep', '-hoP', '^Package: \\Klinux-.*', ...lists], { cwd: join(folder, 'lists') });
      return names.trim().split('\n');
    },
  };
}
