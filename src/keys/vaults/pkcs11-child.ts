// The program that Pkcs11Process runs. It answers one request at a time.
import type { JsonWebKey } from 'node:crypto'
import type { Pkcs11Settings } from '../../config/key-settings.ts'
import { isPinRefusal, Pkcs11Token } from './pkcs11-token.ts'
import type { KeyOrder, VaultKey } from './vault.ts'

export type Task =
  | { action: 'create'; order: KeyOrder }
  | { action: 'sign'; key: VaultKey; data: Buffer }
  | { action: 'destroy'; key: VaultKey }

export interface Results {
  create: JsonWebKey
  sign: Buffer
  destroy: undefined
}

export interface Answer {
  id: number
  result?: unknown
  error?: string
  pinRefused?: boolean
}

let token: Pkcs11Token | undefined
let pinRefusal: unknown

function perform(settings: Pkcs11Settings, task: Task): unknown {
  // Requests that were already queued must not try the PIN again.
  if (pinRefusal) throw pinRefusal
  token ??= new Pkcs11Token(settings)
  if (task.action === 'create') return token.create(task.order)
  return task.action === 'sign' ? token.sign(task.key, task.data) : token.destroy(task.key)
}

process.on('message', ({ id, settings, task }: { id: number; settings: Pkcs11Settings; task: Task }) => {
  const answer: Answer = { id }
  try {
    answer.result = perform(settings, task)
  } catch (error) {
    answer.error = (error as Error).message
    answer.pinRefused = isPinRefusal(error)
    if (answer.pinRefused) pinRefusal = error
  }
  if (process.connected) process.send?.(answer)
})
process.on('disconnect', () => token?.disconnect())
// A signal to the whole group comes while the server still drains its requests. This ends when the server does.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {})
