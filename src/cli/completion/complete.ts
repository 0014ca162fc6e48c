import type { Argument, Command, Option } from 'commander';

export interface Candidate {
  word: string;
  about?: string;
}

/** What the words before the cursor come to. */
interface Reading {
  command: Command;
  operands: string[];
  values: Map<string, string>;
  /** The option whose value comes next. */
  awaited?: Option;
}

function read(program: Command, words: string[]): Reading {
  const reading: Reading = { command: program, operands: [], values: new Map() };
  // bash makes three words of --flag=value.
  for (const word of words.flatMap((each) => (/^--[\w-]+=/.test(each) ? each.split(/=(.*)/s, 2) : each))) {
    const { command, awaited, operands, values } = reading;
    const subcommand = operands.length === 0 && command.commands.find((each) => each.name() === word);
    if (awaited) {
      if (word === '=') continue;
      values.set(awaited.name(), word);
      reading.awaited = undefined;
    } else if (word.startsWith('-')) {
      reading.awaited = optionsOf(command).find(
        ({ long, short, required }) => required && [long, short].includes(word),
      );
    } else if (subcommand) {
      reading.command = subcommand;
    } else if (!(word === 'help' && command === program)) {
      operands.push(word);
    }
  }
  return reading;
}

function optionsOf(command: Command): Option[] {
  const help = command.createHelp();
  help.showGlobalOptions = true;
  const all = [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)];
  return all.filter(({ long }, index) => all.findIndex((other) => other.long === long) === index);
}

async function valuesFor(input: Argument | Option, program: Command, { values }: Reading): Promise<string[]> {
  if (input.argChoices) return input.argChoices;
  // An option such as --to <profile> says in its placeholder what it takes.
  const names = [input.name(), 'flags' in input && /<(\w+)>/.exec(input.flags)?.[1]];
  const kind = (['app', 'profile'] as const).find((each) => names.includes(each));
  if (!kind) return [];
  const { knownNames } = await import('./names.js');
  return knownNames(values.get('config') ?? program.opts().config)[kind];
}

async function candidatesFor(program: Command, before: string[], typed: string): Promise<Candidate[]> {
  if (before.includes('--')) return [];
  const reading = read(program, before);
  const { command, operands, awaited } = reading;
  if (!awaited && typed.startsWith('-'))
    return optionsOf(command).flatMap(({ long, description }) => (long ? { word: long, about: description } : []));
  const help = command.createHelp();
  if (!awaited && command.commands.length > 0 && operands.length === 0)
    return help
      .visibleCommands(command)
      .map((each) => ({ word: each.name(), about: help.subcommandDescription(each) }));
  const input = awaited ?? command.registeredArguments[operands.length];
  return input ? (await valuesFor(input, program, reading)).map((word) => ({ word })) : [];
}

/** What may stand in place of the last word, going by the commands' own definitions. */
export async function complete(program: Command, words: string[]): Promise<Candidate[]> {
  const typed = words.at(-1) ?? '';
  return (await candidatesFor(program, words.slice(0, -1), typed)).filter(({ word }) => word.startsWith(typed));
}
