// Which of Debian's packages make up a kernel.
export interface Release {
  /** As `uname -r` gives it. */
  name: string;
  packages: string[];
  hasHeaders: boolean;
}

const byVersion = new Intl.Collator('en', { numeric: true }).compare;

/**
 * The latest plain x86-64 kernel among these package names, of one series such as `6.1` or else of any.
 *
 * Debian signs an image some time after it publishes the headers and withdraws the previous ones, so the latest signed
 * image may have none. A release with headers therefore comes first, and its unsigned image will do.
 */
export function latestRelease(offered: string[], series?: string): Release | undefined {
  const first = (...names: string[]) => names.filter((name) => offered.includes(name)).slice(0, 1);
  const releases = offered
    .flatMap(
      (name) =>
        /^linux-(?:image|modules)-(\d[\d.-]*(?:\+deb\d+(?:\.\d+)?)?-amd64)(?:-unsigned)?$/.exec(name)?.[1] ?? [],
    )
    .filter((name) => series === undefined || name.startsWith(`${series}.`))
    .sort(byVersion)
    .flatMap((name) => {
      const binary = first(`linux-binary-${name}`, `linux-binary-unsigned-${name}`);
      const modules = first(`linux-modules-${name}`);
      // Where a kernel is split in several packages, its image package is empty.
      if (binary.length !== modules.length) return [];
      const whole = first(`linux-image-${name}`, `linux-image-${name}-unsigned`);
      const image = [...(binary.length > 0 ? [...binary, ...modules] : whole), ...first(`linux-base-${name}`)];
      const version = name.replace(/-amd64$/, '');
      const hasHeaders = offered.includes(`linux-headers-${name}`);
      const kbuild = first(`linux-kbuild-${version}`, `linux-kbuild-${name.split('.', 2).join('.')}`);
      const headers = hasHeaders ? [`linux-headers-${name}`, `linux-headers-${version}-common`, ...kbuild] : [];
      return [{ name, packages: [...image, ...headers], hasHeaders }];
    });
  return releases.findLast(({ hasHeaders }) => hasHeaders) ?? releases.at(-1);
}
