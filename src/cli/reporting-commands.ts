import type { Command } from 'commander';

export function addReportingCommands(_program: Command): void {}
