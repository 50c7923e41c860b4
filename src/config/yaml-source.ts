import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml'
import { ConfigError } from './config-error.ts'
import type { Environment } from './environment.ts'
import { describeProblem, type Problem } from './problem.ts'

const REFERENCE = /\$\{([A-Za-z_]\w*)\}/g

/** A YAML file that can say on which line each value stands. */
export class YamlSource {
  readonly #file: string
  readonly #lines: LineCounter = new LineCounter()
  readonly #document: Document

  constructor(file: string, text: string) {
    this.#file = file
    // Inside `{ }` or `[ ]`, YAML would read the brace of `${NAME}` as its own.
    const masked = text.replace(REFERENCE, '$\ue000$1\ue001')
    // Pretty errors quote the line, which may hold a secret.
    this.#document = parseDocument(masked, {
      schema: 'failsafe',
      merge: true,
      lineCounter: this.#lines,
      prettyErrors: false,
    })
    const [error] = [...this.#document.errors, ...this.#document.warnings]
    if (error)
      throw new ConfigError(
        `${this.#place(error.pos[0])}: not valid YAML (${error.code.toLowerCase().replaceAll('_', ' ')})`,
      )
  }

  /** The file's data with each `${NAME}` replaced. A key with no value holds an empty mapping. */
  resolve(env: Environment): unknown {
    const unset: string[] = []
    const document = this.#document.clone()
    visit(document, {
      Scalar: (_key, node) => {
        if (typeof node.value !== 'string') return
        if (node.type === 'PLAIN' && /^(|~|null)$/.test(node.value)) {
          node.value = {}
          return
        }
        node.value = node.value.replace(/\$\ue000(\w+)\ue001/g, (_match, name: string) => {
          if (env[name] === undefined) {
            unset.push(`${this.#place(node.range?.[0])}: ${name} is not set, in the environment or in .env`)
          }
          return env[name] ?? ''
        })
      },
    })
    if (unset.length > 0) throw new ConfigError(unset.join('\n'))
    try {
      return document.toJS() ?? {}
    } catch (error) {
      throw new ConfigError(`${this.#file}: ${(error as Error).message}`)
    }
  }

  describe(problem: Problem): string {
    return `${this.#place(this.#offsetOf(problem.path))}: ${describeProblem(problem)}`
  }

  /** Where the value stands or, for a missing one, its nearest parent. */
  #offsetOf(path: PropertyKey[]): number | undefined {
    let node: unknown = this.#document.contents
    let offset: number | undefined
    for (const step of path) {
      const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined
      node = isSeq(node) ? node.items[Number(step)] : pair?.value
      const start = pair?.key ?? node
      if (isNode(start)) offset = start.range?.[0]
    }
    return offset
  }

  #place(offset: number = 0): string {
    return `${this.#file}:${this.#lines.linePos(offset).line}`
  }
}
