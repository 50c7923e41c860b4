import { type ChildProcess, fork } from 'node:child_process'
import { extname, join } from 'node:path'
import type { Environment } from '../../config/environment.ts'
import type { Pkcs11Settings } from '../../config/key-settings.ts'
import type { Answer, Task } from './pkcs11-child.ts'

const PROGRAM = join(import.meta.dirname, `pkcs11-child${extname(import.meta.filename)}`)

/**
 * A child process that talks to the token, started when it is needed. A vendor's library can block, hang
 * or crash, and a thread that hangs in native code cannot be ended.
 */
export class Pkcs11Process {
  readonly #settings: Pkcs11Settings
  readonly #place: { cwd: string; env: Environment }
  readonly #waiting: Map<number, (answer: Answer) => void> = new Map()
  #child: ChildProcess | undefined
  #lastId: number = 0

  constructor(settings: Pkcs11Settings, place: { cwd: string; env: Environment }) {
    this.#settings = settings
    this.#place = place
  }

  get load(): number {
    return this.#waiting.size
  }

  async ask(task: Task, signal?: AbortSignal): Promise<Answer> {
    this.#child ??= this.#start()
    const child = this.#child
    const id = ++this.#lastId
    const giveUp = (): void => this.#lose(child, 'the PKCS#11 library did not answer in time')
    const { promise, resolve } = Promise.withResolvers<Answer>()
    this.#waiting.set(id, resolve)
    signal?.addEventListener('abort', giveUp)
    try {
      child.channel?.ref()
      child.send({ id, settings: this.#settings, task })
      return await promise
    } finally {
      signal?.removeEventListener('abort', giveUp)
      this.#waiting.delete(id)
      if (this.load === 0) child.channel?.unref()
    }
  }

  close(): void {
    if (this.#child?.connected) this.#child.disconnect()
  }

  #start(): ChildProcess {
    const child = fork(PROGRAM, {
      ...this.#place,
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    })
    child.on('message', (answer: Answer) => this.#waiting.get(answer.id)?.(answer))
    child.on('error', (error) => this.#lose(child, error.message))
    child.on('exit', (code, signal) => this.#lose(child, `the PKCS#11 process ended (${signal ?? code})`))
    child.unref()
    return child
  }

  #lose(child: ChildProcess, error: string): void {
    if (child !== this.#child) return
    this.#child = undefined
    child.kill('SIGKILL')
    for (const [id, resolve] of this.#waiting) resolve({ id, error })
  }
}
