import {
  type Document,
  type ErrorCode,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  type Scalar,
  visit,
} from 'yaml'
import { ConfigError } from './config-error.ts'
import type { Environment } from './environment.ts'
import { describeProblem, type Problem } from './problem.ts'
import { CURLY_QUOTED } from './text-file.ts'

const REFERENCE = /\$\{([A-Za-z_]\w*)\}/g
const MASKED_REFERENCE = /\$\ue000(\w+)\ue001/g
/** Such as `${A-B}`, `${A:-b}` or `$A`. Taken as text, it would be a secret that anyone can read. */
const NEAR_REFERENCE = /\$\{|^\$[A-Z_][A-Z\d_]*$/

const QUOTE_IT = 'Put the value in quotes.'
const CAUSES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'a tab indents this line. Use spaces.',
  BAD_INDENT: 'the indentation is uneven, or a bracket is not closed.',
  DUPLICATE_KEY: 'this key is set twice.',
  MULTIPLE_DOCS: 'a second document starts here.',
  MISSING_CHAR: 'the indentation is uneven, or a quote, bracket, colon or dash is missing.',
  BLOCK_AS_IMPLICIT_KEY: 'the next line is indented too far, or a value with ": " in it needs quotes.',
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space after it.',
  BAD_DQ_ESCAPE: 'a backslash is special in double quotes. Use single ones.',
  TAG_RESOLVE_FAILED: `a value starts with !. ${QUOTE_IT}`,
  BAD_SCALAR_START: `a value starts with a reserved character. ${QUOTE_IT}`,
}

/** A YAML file that can say on which line each value stands. No message quotes a value: it may be a secret. */
export class YamlSource {
  readonly #file: string
  readonly #lines: LineCounter = new LineCounter()
  readonly #document: Document

  constructor(file: string, text: string) {
    this.#file = file
    // Inside `{ }` or `[ ]`, YAML would read the brace of `${NAME}` as its own.
    const masked = text.replace(REFERENCE, '$\ue000$1\ue001')
    this.#document = parseDocument(masked, {
      schema: 'failsafe',
      merge: true,
      lineCounter: this.#lines,
      prettyErrors: false,
      logLevel: 'error',
    })
    const oddSpace = /^[ -]*(?:[\w.]+: *)?[^\S \t\n]/m.exec(masked)
    if (oddSpace) throw this.#error(oddSpace.index, 'this line has a no-break space. Use plain spaces.')
    const [error] = [...this.#document.errors, ...this.#document.warnings]
    if (error) {
      const cause = CAUSES[error.code] ?? error.code.toLowerCase().replaceAll('_', ' ')
      throw this.#error(error.pos[0], `not valid YAML: ${cause}`)
    }
  }

  /**
   * The file's data with each `${NAME}` replaced. A key with no value holds an empty mapping, and a value
   * whose name is unset holds that error.
   */
  resolve(env: Environment): { data: unknown; unset: ConfigError[] } {
    const unset: ConfigError[] = []
    const document = this.#document.clone()
    visit(document, {
      Scalar: (key, node) => {
        if (typeof node.value !== 'string') return
        const isEmpty = key !== 'key' && node.type === 'PLAIN' && /^(|~|null)$/.test(node.value)
        node.value = isEmpty ? {} : this.#substitute(node as Scalar<string>, env, unset)
      },
      Alias: (_key, node, ancestors) => {
        const target = node.resolve(document)
        if (target && !ancestors.includes(target)) return
        throw this.#error(node.range?.[0], `a value starts with *, and names no finished anchor. ${QUOTE_IT}`)
      },
    })
    try {
      // The default of 100 is too few for one anchor that each client uses.
      return { data: document.toJS({ maxAliasCount: 10_000 }) ?? {}, unset }
    } catch (error) {
      throw new ConfigError(`${this.#file}: ${(error as Error).message}`)
    }
  }

  describe(problem: Problem): string {
    return this.#error(this.#offsetOf(problem.path), describeProblem(problem)).message
  }

  #substitute({ value, type, range }: Scalar<string>, env: Environment, unset: ConfigError[]): unknown {
    if (NEAR_REFERENCE.test(value)) {
      throw this.#error(range?.[0], `write a name from the environment as \${NAME}, with no default value`)
    }
    if (type === 'PLAIN' && CURLY_QUOTED.test(value)) {
      throw this.#error(range?.[0], 'this value is in curly quotes. Use straight ones.')
    }
    const errors = [...value.matchAll(MASKED_REFERENCE)]
      .filter(([, name = '']) => env[name] === undefined)
      .map(([, name]) => this.#error(range?.[0], `${name} is not set, in the environment or in .env`))
    unset.push(...errors)
    return errors[0] ?? value.replace(MASKED_REFERENCE, (_match, name: string) => env[name] ?? '')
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

  #error(offset: number | undefined, message: string): ConfigError {
    return new ConfigError(`${this.#file}:${this.#lines.linePos(offset ?? 0).line}: ${message}`)
  }
}
