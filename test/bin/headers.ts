// headers.js SERIES: prints the directory that holds that kernel's `headers` and `vmlinux`, fetching it if need be.
import { main } from '../machine/host.js';
import { kernel } from '../machine/image.js';

await main(async () => {
  console.log(await kernel(process.argv[2]));
  return 0;
});
