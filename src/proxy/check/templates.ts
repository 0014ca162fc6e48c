import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Liquid, Template, Variable } from 'liquidjs';
import { templateFolders } from '../../config/presets.js';
import { messageOf } from '../../errors/failure.js';
import { formatProblem, type Problem } from '../../errors/problem.js';
import { didYouMean } from '../../errors/suggest.js';
import { lazy } from '../../package/lazy.js';
import { templateEngine } from '../caddyfile/render.js';
import { ANY, type Shape, step } from './shape.js';
import { type Scope, templateVariables } from './variables.js';

const EXTENSION = '.liquid';

type Argument = ReturnType<NonNullable<Template['arguments']>> extends Iterable<infer T> ? T : never;

/** Where a walk stands. `locals` is shared by a whole template, since an `assign` outlasts its block. */
interface Place {
  globals: Scope;
  locals: Scope;
  block: Scope;
  /** The templates that led here. */
  trail: string[];
}

function variablesIn({ token }: Template, values: Iterable<Argument>): Variable[] {
  const alone: Template = { token, render: () => {}, arguments: () => values };
  return Object.values(lazy.liquid().analyzeSync([alone], { partials: false }).variables).flat();
}

/** The shape of a variable, or what to say of one that does not exist. */
function lookUp({ segments }: Variable, { globals, locals, block }: Place): Shape | string {
  let shape: Shape = { fields: { ...globals, ...locals, ...block } };
  for (const [index, key] of segments.entries()) {
    if (typeof key === 'object') return ANY;
    const next = step(shape, key);
    if (!next) {
      const hint =
        didYouMean(String(key), Object.keys(shape.fields ?? {})) || ' The manual’s templates page lists them.';
      return `Unknown variable "${segments.slice(0, index + 1).join('.')}", which is always empty here.${hint}`;
    }
    shape = next;
  }
  return shape;
}

/** Only a variable that is passed on as it is keeps its shape. */
function shapeOfValue(node: Template, value: Argument | undefined, place: Place): Shape {
  const [variable] = value && lazy.liquid().TypeGuards.isPropertyAccessToken(value) ? variablesIn(node, [value]) : [];
  const shape = variable && lookUp(variable, place);
  return typeof shape === 'object' ? shape : ANY;
}

/** Follows templates as rendering would, but down every branch. */
class Walk {
  readonly problems: Problem[] = [];
  readonly reached = new Set<string>();
  private readonly liquid: Liquid;
  private readonly folders: string[];

  constructor(configFolder: string) {
    this.liquid = templateEngine(configFolder);
    this.folders = templateFolders(configFolder);
  }

  template(name: string, place: Place): void {
    this.reached.add(name);
    if (!place.trail.includes(name)) this.nodes(this.parse(name), { ...place, trail: [...place.trail, name] });
  }

  private fileOf(name: string): string | undefined {
    return this.folders.map((folder) => join(folder, name + EXTENSION)).find(existsSync);
  }

  private parse(name: string): Template[] {
    try {
      return this.liquid.parseFileSync(name);
    } catch (error) {
      const [line = 1] = error instanceof lazy.liquid().LiquidError ? error.token.getPosition() : [];
      const message = `This is not valid Liquid: ${messageOf(error).replace(/, file:.*/s, '')}.`;
      this.problems.push({ severity: 'error', file: this.fileOf(name) ?? name, line, message });
      return [];
    }
  }

  private nodes(nodes: Template[], place: Place): void {
    const { ForTag, toValueSync } = lazy.liquid();
    for (const node of nodes) {
      for (const variable of variablesIn(node, node.arguments?.() ?? [])) {
        const [found, { file = '', row }] = [lookUp(variable, place), variable.location];
        if (typeof found === 'string') this.problems.push({ severity: 'warning', file, line: row, message: found });
      }
      for (const { content } of node.localScope?.() ?? []) place.locals[content] = ANY;
      this.partial(node, place);
      const block = { ...place.block };
      for (const name of node.blockScope?.() ?? []) block[name] = ANY;
      if (node instanceof ForTag) block[node.variable] = shapeOfValue(node, node.collection, place).item ?? ANY;
      this.nodes(node.children ? toValueSync(node.children(false, true)) : [], { ...place, block });
    }
  }

  private partial(node: Template, place: Place): void {
    const partial = node.partialScope?.();
    if (!partial) return;
    const name = partial.name.replace(/\.liquid$/, '');
    if (!this.fileOf(name)) {
      const [line = 1] = node.token.getPosition();
      const message = `There is no template "${name}". Create templates/${name}${EXTENSION} beside davit.yaml.`;
      this.problems.push({ severity: 'error', file: node.token.file ?? '', line, message });
      return;
    }
    // A tag lists its named values first, in the order of their names.
    const values = [...(node.arguments?.() ?? [])];
    const given = [...partial.scope].flatMap((entry, index): [string, Shape][] =>
      typeof entry === 'string'
        ? [[entry, shapeOfValue(node, values[index], place)]]
        : [entry[0], 'forloop'].map((alias) => [alias, ANY]),
    );
    const { locals, block } = partial.isolated ? { locals: {}, block: {} } : place;
    this.template(name, { ...place, locals, block: { ...block, ...Object.fromEntries(given) } });
  }
}

/** What is wrong with the templates beside davit.yaml. */
export function templateProblems(configFolder: string): Problem[] {
  const [folder = '', builtIn = ''] = templateFolders(configFolder);
  const own = (existsSync(folder) ? readdirSync(folder).sort() : [])
    .filter((file) => file.endsWith(EXTENSION) && !file.startsWith('.'))
    .map((file) => file.slice(0, -EXTENSION.length));
  if (own.length === 0) return [];
  const { global, certificates, site } = templateVariables();
  const follow = (roots: [name: string, globals: Scope][]): Walk => {
    const walk = new Walk(configFolder);
    for (const [name, globals] of roots) walk.template(name, { globals, locals: {}, block: {}, trail: [] });
    return walk;
  };
  const usual = follow([
    ['global', global],
    ['certificates', certificates],
    ...['site', 'stopped', 'redirects'].map((name): [string, Scope] => [name, site]),
  ]);
  // The rest are there for `template:`, but for those that another includes, and replaced parts that none does.
  const rest = new Map(own.filter((name) => !usual.reached.has(name)).map((name) => [name, follow([[name, site]])]));
  const isPart = (name: string): boolean =>
    existsSync(join(builtIn, name + EXTENSION)) ||
    [...rest].some(([other, { reached }]) => other !== name && reached.has(name));
  const problems = [
    ...usual.problems,
    ...[...rest].flatMap(([name, walk]) => walk.problems.filter((each) => each.severity === 'error' || !isPart(name))),
  ];
  return [...new Map(problems.map((problem) => [formatProblem(problem), problem])).values()].sort(
    (a, b) => a.file.localeCompare(b.file) || a.line - b.line,
  );
}
