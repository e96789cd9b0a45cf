import t from 'tap';
import { sourcesOf } from '../../machine/archive.js';
import { latestRelease } from '../../machine/releases.js';

const named = (prefixes: string[], suffix: string) => prefixes.map((prefix) => `linux-${prefix}-${suffix}`);
const headers = (version: string, kbuild = version) => [
  `linux-headers-${version}-amd64`,
  `linux-headers-${version}-common`,
  `linux-kbuild-${kbuild}`,
];
const split = (version: string) => [...named(['binary', 'modules', 'base'], `${version}-amd64`), ...headers(version)];

t.test('a series is its latest release that has headers, signed or not', async (t) => {
  const wanted = ['linux-image-6.1.0-10-amd64-unsigned', ...headers('6.1.0-10', '6.1')];
  const others = ['6.1.0-9-amd64', '6.1.0-11-amd64', '6.1.0-12-rt-amd64', '6.12.1+deb12-amd64', 'amd64'];
  const offered = [...wanted, ...others.map((name) => `linux-image-${name}`), ...headers('6.1.0-9', '6.1')];
  t.strictSame(latestRelease(offered, '6.1'), { name: '6.1.0-10-amd64', packages: wanted, hasHeaders: true });
  t.match(latestRelease(offered, '6.12'), { name: '6.12.1+deb12-amd64', hasHeaders: false });
  t.equal(latestRelease(offered, '6.18'), undefined);
});

t.test('the newest follows Debian, once all its parts are there', async (t) => {
  const offered = [...split('7.9.4+deb13'), 'linux-image-7.9.4+deb13-amd64', ...split('7.2.12+deb13')];
  t.strictSame(latestRelease(offered)?.packages, split('7.9.4+deb13'));
  t.equal(latestRelease([...offered, ...split('7.10+deb13').slice(1)])?.name, '7.9.4+deb13-amd64');
  t.equal(latestRelease([...offered, ...split('7.10+deb13')])?.name, '7.10+deb13-amd64');
});

t.test("each release comes from the machine's own mirrors", async (t) => {
  const targets = 'Debian-Security|http://mirror.example/security/\nDebian|http://mirror.example/debian/\n';
  t.strictSame(
    sourcesOf('trixie', targets).map((line) => line.split(' ').slice(2, 4).join(' ')),
    [
      'http://mirror.example/debian/ trixie',
      'http://mirror.example/security/ trixie-security',
      'http://mirror.example/debian/ trixie-backports',
    ],
  );
  t.strictSame(sourcesOf('bookworm', ''), []);
});
