import type { Confirmation } from './confirmation.ts'
import type { Desk, Outcome, View } from './desk.ts'

/** A `Refusal` shows the page again with its message. */
export type Action = (desk: Desk) => Promise<Outcome | Confirmation>
export type Actions = Record<string, Action>

export interface Screen {
  route: string
  view(desk: Desk): Promise<View> | View
  actions?: Actions
}
