import type { Command } from 'commander'
import { buildProgram } from '../../src/cli/program.ts'
import { code, prose, table } from './markdown.ts'
import { Tables } from './tables.ts'

const sentence = (text: string): string => `${prose(text.replace(/^./, (letter) => letter.toUpperCase()))}.`

function parametersOf(command: Command): { text: string; meaning: string }[] {
  return command.registeredArguments.map((argument) => {
    const text = argument.name() + (argument.variadic ? '...' : '')
    return { text: argument.required ? `<${text}>` : `[${text}]`, meaning: argument.description }
  })
}

/** Without those that the page explains once: `<user>`, `--config` and `--json`. */
function argumentRows(command: Command): string[][] {
  const help = command.createHelp()
  return [
    ...parametersOf(command)
      .filter(({ text, meaning }) => meaning && text !== '<user>')
      .map(({ text, meaning }) => [code(text), prose(meaning)]),
    ...command.options
      .filter(({ long, hidden }) => long !== '--config' && long !== '--json' && !hidden)
      .map((option) => [
        code(option.flags),
        prose(help.optionDescription(option)) + (option.mandatory ? ' (required)' : ''),
      ]),
  ]
}

function sectionOf(heading: string, prefix: string, commands: readonly Command[]): string[] {
  const tables = new Tables()
  const summary = commands.map((command) => {
    const json = command.options.some(({ long }) => long === '--json') ? ['[--json]'] : []
    const usage = [prefix + command.name(), ...parametersOf(command).map(({ text }) => text), ...json]
    return [code(usage.join(' ')), sentence(command.description())]
  })
  const details = commands.flatMap((command) => {
    const name = code(prefix + command.name())
    return tables.show(name, `${name} takes the options of`, [name, 'meaning'], argumentRows(command))
  })
  return [`### ${heading}`, table(['command', 'what it does'], summary), ...details]
}

export function commandReference(): string {
  const { single = [], groups = [] } = Object.groupBy(buildProgram().commands, ({ commands }) =>
    commands.length > 0 ? 'groups' : 'single',
  )
  return [
    ...sectionOf('General', '', single),
    ...groups.flatMap((group) => sectionOf(group.name(), `${group.name()} `, group.commands)),
  ].join('\n\n')
}
