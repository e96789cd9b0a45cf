// The small changes to a source file that its tests should notice.
import ts from 'typescript';

export interface Mutant {
  line: number;
  /** `OLD => NEW`, on one line. */
  change: string;
  source: string;
}

const { SyntaxKind: Kind } = ts;
const EITHER_SIDE = [Kind.AmpersandAmpersandToken, Kind.BarBarToken];
const OFF_BY_ONE = { '<': '<=', '<=': '<', '>': '>=', '>=': '>' };

/** What could stand in a node's place. */
function replacements(node: ts.Node): string[] {
  const { parent } = node;
  const found: string[] = [];
  if (parent && ts.isIfStatement(parent) && parent.expression === node) found.push('false');
  if (parent && ts.isConditionalExpression(parent) && parent.condition === node) found.push('false', 'true');
  if (ts.isExpressionStatement(node) && ts.isCallExpression(node.expression)) found.push(';');
  if (ts.isPropertyAccessExpression(node) && node.name.text === 'some')
    found.push(`${node.expression.getText()}.every`);
  if (ts.isBinaryExpression(node)) {
    const [left, operator, right] = [node.left, node.operatorToken, node.right].map((part) => part.getText());
    if (EITHER_SIDE.includes(node.operatorToken.kind)) found.push(left, right);
    if (operator in OFF_BY_ONE) found.push(`${left} ${OFF_BY_ONE[operator]} ${right}`);
  }
  return found;
}

export function mutantsOf(source: string): Mutant[] {
  const file = ts.createSourceFile('source.ts', source, ts.ScriptTarget.Latest, true);
  const mutants: Mutant[] = [];
  const visit = (node: ts.Node) => {
    for (const text of replacements(node)) {
      mutants.push({
        line: file.getLineAndCharacterOfPosition(node.getStart()).line + 1,
        change: `${node.getText()} => ${text}`.replace(/\s+/g, ' '),
        source: source.slice(0, node.getStart()) + text + source.slice(node.end),
      });
    }
    node.forEachChild(visit);
  };
  visit(file);
  return mutants;
}
