import * as output from '../../common/index.js';
import { compileSite } from '../compile/rules.js';
import type { Site } from '../compile/site.js';
import { readSiteFile } from '../read/read.js';

export interface CommonOptions {
  readonly site: string;
  readonly json?: boolean;
}

export function loadSite(path: string): Site {
  const { document, source } = readSiteFile(path);
  return compileSite(document, { source });
}

/** Indented, since people read it as often as programs do. */
export function printJson(value: unknown): void {
  output.printJson(value, 2);
}
