# Signing in, registering, recovering and invites.

failure.details-for-support: "Details for support"
failure.request-id: "Request ID"
failure.start-page: "Go to the start page"

login.title: "Sign in"
login.confirm-subtitle: "Confirm that it is you. Then you are back where you were."
login.subtitle: "Use your {realm} account."
login.next: "Next"
login.password-hint: "Leave it empty if your organisation signs you in."
login.mail-link: "Mail me a link"
login.more-ways: "More ways to sign in"
login.forgot-your-password: "Forgot your password?"
login.create-an-account: "Create an account"

farewell.title: "You are signed out"
farewell.subtitle: "Your organisation's sign-in service is next."
farewell.sign-out-too: "Sign out there too"

register.finish.title: "Welcome to {realm}"
register.finish.subtitle: "Create the account for {email}."
register.finish.create-the-account: "Create the account"

forgot.title: "Forgot your password?"
forgot.subtitle: "Get a link by mail, and choose a new one."
forgot.no-mail-subtitle: "Use one of your recovery codes, or ask an admin."

link.title: "Sign in by mail"
link.subtitle: "Get a link that takes the place of your password."

recover.title: "Use a recovery code"
recover.subtitle: "This voids your other codes. If you have a second factor, you still need it to sign in."
recover.change-the-password: "Change the password"

register.title: "Create an account"
register.subtitle: "First, prove your email with a link."

sent.title: "Check your mail"
sent.subtitle: "If what you typed can be used here, a link is on its way."
sent.nothing: "Nothing after a few minutes?"
sent.nothing-hint: "Look in your spam folder and check the spelling. Only the newest link works."

link.use.title: "Sign in"
link.use.subtitle: "This link is for {user} ({email})."

verified.title: "Your email is verified"

verify.title: "Verify your email"
verify.subtitle: "Confirm that {email} belongs to the account {user}. If that account is not yours, close this page."
verify.verify-this-address: "Verify this address"

invite.setup-title: "Set up Realmgate"
invite.reset-title: "Choose a new password"
invite.title: "Welcome to {realm}"
invite.setup-subtitle: "Create the operator account that manages realms."
invite.subtitle: "Choose the password that you will sign in with."
invite.password-again: "Password again"
invite.submit: "Save and sign in"

invite.spent.title: "This link no longer works"
invite.spent.used: "If it was you who chose a password with it, sign in with that password."
invite.spent.forgot-password: "I forgot my password"
invite.spent.renew: "Look for a newer mail, or have a new link sent to your address."
invite.spent.get-new-link: "Get a new link"
invite.spent.ask: "Look for a newer mail, or ask whoever sent you the link for a new one. If you have an account already, sign in."

providers.link.title: "Link these accounts?"
providers.link.subtitle: "Whoever has this {provider} account will be able to sign in as you."
providers.link.link-accounts: "Link accounts"
providers.link.continue-without-linking: "Continue without linking"

providers.failure.title: "Signing in with {provider} failed"
providers.failure.request: "Request"
providers.failure.go-back: "Go back"

providers.account.title: "Linked accounts"
providers.account.subtitle: "Accounts elsewhere that you can sign in to {realm} with."
providers.account.provider: "Provider"
providers.account.your-account-there: "Your account there"
providers.account.no-longer-offered: "No longer offered"
providers.account.unlink: "Unlink"
providers.account.unlink-hint: "The sessions and roles that came from it end."
providers.account.unlink-question: "Unlink {provider}?"
providers.account.not-linked: "Not linked"
providers.account.link: "Link"
providers.account.link-named: "Link {provider}"
providers.account.directory-name: "Name in the directory"
providers.account.directory-password: "Password in the directory"
providers.account.nothing-to-link: "Nothing to link"
providers.account.none-offered: "{realm} offers no other provider to sign in with."

providers.unlinked.title: "Link your account"
providers.unlinked.subtitle: "{provider} knows you as {name}, which is not linked to an account at {realm}."
providers.unlinked.enforced: "Your organisation signs in through {provider} only. Ask an admin to link your account, and give them this ID."
providers.unlinked.hint: "If you have an account here, sign in to it once to link the two. Otherwise ask an admin to invite you."
providers.unlinked.submit: "Sign in and link"
providers.unlinked.your-id: "Your ID at {provider}"
