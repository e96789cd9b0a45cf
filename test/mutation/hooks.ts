// Module hooks that give a test process other text for one module, so that dist/ is never changed.
let mutant: { url: string; source: string };

export function initialize(data: typeof mutant) {
  mutant = data;
}

export function load(url: string, context: object, next) {
  return url === mutant.url ? { format: 'module', source: mutant.source, shortCircuit: true } : next(url, context);
}
