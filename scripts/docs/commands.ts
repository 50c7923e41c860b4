import type { Command } from 'commander'
import { buildProgram } from '../../src/cli/program.ts'
import { code, prose, table } from './markdown.ts'

function sectionsOf(command: Command, name: string): string[] {
  if (command.commands.length > 0) {
    return command.commands.flatMap((child) => sectionsOf(child, `${name} ${child.name()}`))
  }
  const help = command.createHelp()
  const parameters = command.registeredArguments.map((argument) => {
    const text = argument.name() + (argument.variadic ? '...' : '')
    return { text: argument.required ? `<${text}>` : `[${text}]`, meaning: argument.description }
  })
  const json = command.options.some(({ long }) => long === '--json') ? ['[--json]'] : []
  const rows = [
    ...parameters.filter(({ meaning }) => meaning).map(({ text, meaning }) => [code(text), prose(meaning)]),
    ...command.options
      .filter(({ long, hidden }) => long !== '--config' && long !== '--json' && !hidden)
      .map((option) => [
        code(option.flags),
        prose(help.optionDescription(option)) + (option.mandatory ? ' (required)' : ''),
      ]),
  ]
  return [
    `### ${code([name, ...parameters.map(({ text }) => text), ...json].join(' '))}`,
    `${prose(command.description().replace(/^./, (letter) => letter.toUpperCase()))}.`,
    ...(rows.length > 0 ? [table(['argument', 'meaning'], rows)] : []),
  ]
}

export function commandReference(): string {
  return sectionsOf(buildProgram(), 'fieldgate').join('\n\n')
}
