import { Argument, type Command } from 'commander';
import { example } from '../define.js';
import { SCRIPTS } from './scripts.js';

export function addCompletionCommands(program: Command): void {
  program
    .command('completion')
    .summary('print the script that completes commands and app names')
    .description('Print the script with which a shell completes davit’s commands, flags, apps and profiles.')
    .addArgument(new Argument('<shell>', 'the shell').choices(Object.keys(SCRIPTS)))
    .addHelpText(
      'after',
      example(
        'source <(davit completion bash)    in ~/.bashrc',
        'source <(davit completion zsh)     in ~/.zshrc, after compinit',
        'davit completion fish | source     in ~/.config/fish/config.fish',
      ),
    )
    .action((shell: keyof typeof SCRIPTS) => void process.stdout.write(SCRIPTS[shell]));

  // The scripts call this with the words up to the cursor.
  program.command('__complete [words...]', { hidden: true }).action(async (words: string[]) => {
    const { complete } = await import('./complete.js');
    for (const { word, about } of await complete(program, words)) console.log(about ? `${word}\t${about}` : word);
  });
}
