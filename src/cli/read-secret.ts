import { createInterface } from 'node:readline/promises'
import { Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { ConfigError } from '../config/config-error.ts'
import { decodeText } from '../config/text-file.ts'

async function askTwice(kind: string): Promise<string> {
  // What is typed is echoed to this stream, and so to nowhere.
  const output = new Writable({ write: (_chunk, _encoding, done) => done() })
  const terminal = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 })
  const lines = terminal[Symbol.asyncIterator]()
  const answers: (string | undefined)[] = []
  for (const prompt of [`${kind.replace(/^./, (first) => first.toUpperCase())}: `, 'Again: ']) {
    process.stderr.write(prompt)
    answers.push((await lines.next()).value)
    process.stderr.write('\n')
  }
  terminal.close()
  if (answers[0] !== answers[1]) throw new ConfigError(`The ${kind}s differ.`)
  return answers[0] ?? ''
}

/** From a pipe or a terminal, which keeps it out of the shell's history and the list of processes. */
export async function readSecret(kind: 'password' | 'secret'): Promise<string> {
  const secret = process.stdin.isTTY
    ? await askTwice(kind)
    : decodeText('standard input', await buffer(process.stdin)).replace(/\n+$/, '')
  if (!/^[^\n]+$/.test(secret)) throw new ConfigError(`Standard input must hold the ${kind}, on one line.`)
  return secret
}
