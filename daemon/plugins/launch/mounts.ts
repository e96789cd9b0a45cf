/**
 * Gives a program a mount namespace of its own, with private pseudo-terminals and some bind mounts. The mounts restrict
 * nothing, since pulsek knows a file by its place on the host. They only put what the program may use where it looks.
 */
import { spawnSync } from 'node:child_process';

export interface Bind {
  readonly source: string;
  readonly target: string;
}

const UNSHARE = ['/usr/bin/unshare', '--map-current-user', '--keep-caps', '--mount'];
const SCRIPT = `set -e
cwd=$1 && shift
/bin/mount -n -t devpts -o newinstance devpts /dev/pts
while [ "$1" != -- ]; do /bin/mount -n --rbind "$1" "$2" && shift 2 || exit; done
shift
cd "$cwd"
exec /usr/bin/setpriv --inh-caps=-all --ambient-caps=-all "$@"`;

/** The words that run a command in the namespace, under the same pid. Mounts are made in order. */
export function inMountNamespace(binds: readonly Bind[], cwd: string): string[] {
  const pairs = binds.flatMap(({ source, target }) => [source, target]);
  return [...UNSHARE, '/bin/sh', '-c', SCRIPT, 'pulsectl', cwd, ...pairs, '--'];
}

let usable: boolean | undefined;

/**
 * A machine may have user namespaces switched off. Root's launches do without: root would lose its capabilities in one,
 * and a user for whom root starts a program would own its mounts.
 */
export function canUseMountNamespace(): boolean {
  if (process.getuid?.() === 0) return false;
  const [program = '', ...words] = [...inMountNamespace([], '/'), '/bin/true'];
  return (usable ??= spawnSync(program, words, { env: {}, stdio: 'ignore' }).status === 0);
}
