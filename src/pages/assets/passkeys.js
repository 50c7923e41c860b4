// Runs WebAuthn for each button with data-passkey, then sends the button's form with the answer.

const toBytes = (text) =>
  Uint8Array.from(atob(text.replaceAll('-', '+').replaceAll('_', '/')), (letter) => letter.charCodeAt(0))

const toText = (buffer) =>
  btoa(String.fromCharCode(...new Uint8Array(buffer)))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replaceAll('=', '')

const withBytes = (entry) => ({ ...entry, id: toBytes(entry.id) })

const BINARY_FIELDS = ['clientDataJSON', 'attestationObject', 'authenticatorData', 'signature', 'userHandle']

// By hand, because the credentials that some password managers return have no working toJSON.
async function ask(options) {
  const publicKey = {
    ...options,
    challenge: toBytes(options.challenge),
    user: options.user && withBytes(options.user),
    allowCredentials: options.allowCredentials?.map(withBytes),
    excludeCredentials: options.excludeCredentials?.map(withBytes),
  }
  const credential = await navigator.credentials[options.user ? 'create' : 'get']({ publicKey })
  const { id, type, response } = credential
  const fields = BINARY_FIELDS.filter((name) => response[name]).map((name) => [name, toText(response[name])])
  const transports = response.getTransports?.()
  const clientExtensionResults = credential.getClientExtensionResults?.()
  return {
    id,
    rawId: id,
    type,
    clientExtensionResults,
    response: { ...Object.fromEntries(fields), transports },
  }
}

for (const button of window.PublicKeyCredential ? document.querySelectorAll('[data-passkey]') : []) {
  const { form } = button
  const problem = form.querySelector('[data-passkey-problem]')
  form.querySelector('[data-passkey-unsupported]').hidden = true
  button.disabled = false
  form.addEventListener('submit', async (event) => {
    event.preventDefault()
    button.disabled = true
    problem.hidden = true
    try {
      form.elements.credential.value = JSON.stringify(await ask(JSON.parse(button.dataset.passkey)))
      form.submit()
    } catch (error) {
      problem.textContent = problem.dataset[error.name === 'InvalidStateError' ? 'duplicate' : 'failed']
      problem.setAttribute('role', 'alert')
      problem.hidden = false
      button.disabled = false
    }
  })
}
