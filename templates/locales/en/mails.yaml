# Mails, in the English that Go code writes. A mail's parts share the key before their last dot.

mail.layout.open: "Open"
mail.layout.paste: "If the button doesn't work, paste this address into your browser:"
mail.notice.footnote: "If you did not expect this, tell your admin at once."

mail.invite.subject: "You are invited to {realm}"
mail.invite.heading: "Welcome to {realm}"
mail.invite.body: "An account is ready for you. Your user name is {user}."
mail.invite.body-admin: "You have been made an admin of {realm}. Your user name is {user}."
mail.invite.action: "Choose your password"
mail.invite.footnote: "The link works once, within 7 days. If you did not expect this mail, ignore it."

mail.reset.subject: "Reset your {realm} password"
mail.reset.heading: "Reset your password"
mail.reset.body: "Somebody asked for a new password for the account {user}."
mail.reset.action: "Choose your password"
mail.reset.footnote: "The link works once, within an hour. If you did not ask for it, ignore this mail; your password stays as it is."

mail.sign-in.subject: "Sign in to {realm}"
mail.sign-in.body: "This link signs you in as {user}. Don't pass it on."
mail.sign-in.action: "Sign in"
mail.sign-in.footnote: "The link works once, within 15 minutes. If you did not ask for it, ignore this mail."

mail.register.subject: "Create your {realm} account"
mail.register.heading: "Welcome to {realm}"
mail.register.body: "One step is left: choose your name and password."
mail.register.action: "Create your account"
mail.register.footnote: "The link works once, within an hour. If you did not ask for it, ignore this mail."

mail.registered.subject: "You already have an account at {realm}"
mail.registered.heading: "You already have an account"
mail.registered.body: "Somebody tried to register with this address. Sign in with it, or choose a new password on the sign-in page."
mail.registered.action: "Sign in"
mail.registered.footnote: "If it was not you, ignore this mail."

mail.verify.subject: "Verify your email for {realm}"
mail.verify.heading: "Verify your email"
mail.verify.body: "Confirm that this address belongs to your {realm} account, {user}."
mail.verify.action: "Verify this address"
mail.verify.footnote: "The link works once, within a day. If you did not ask for it, ignore this mail."

mail.new-email.subject: "Confirm your email address"
mail.new-email.body: "The account {user} is to use this address from now on."
mail.new-email.action: "Confirm this address"
mail.new-email.footnote: "The link works once, within 24 hours. If you did not ask for it, ignore this mail."

mail.email-changed.subject: "Your email address was changed"
mail.email-changed.body: "Your account {user} now uses {email}."

mail.password-changed.subject: "Your password was changed"
mail.password-changed.body: "The password of your account {user} was changed."

mail.password-set.subject: "An admin set your password"
mail.password-set.body: "An admin set a new password for your account {user}."
mail.password-set.advice: "They may know it, so set one of your own with \"Forgot your password?\"."

mail.factor-added.subject: "A second factor was added"
mail.factor-added.body: "A passkey was added to your account {user}."
mail.factor-added.body-app: "An authenticator app was added to your account {user}."

mail.factor-removed.subject: "A second factor was removed"
mail.factor-removed.body: "A passkey was removed from your account {user}."
mail.factor-removed.body-app: "An authenticator app was removed from your account {user}."

mail.factors-reset.subject: "Your second factors were reset"
mail.factors-reset.body: "An admin removed the second factors and recovery codes of your account {user}."

mail.codes-made.subject: "You have new recovery codes"
mail.codes-made.body: "New recovery codes were made for your account {user}. Any earlier ones are void."

mail.code-used.subject: "A recovery code was used"
mail.code-used.body: "A recovery code was used to get into your account {user}. The others are void."

mail.linked.subject: "A new way to sign in was added"
mail.linked.body: "Your account {user} can now be signed in to through {provider}."

mail.rights-withdrawn.subject: "Your admin rights were withdrawn"
mail.rights-withdrawn.body: "{provider} did not list all of your groups, so you have no admin rights from it for now. Your other access is as it was. Tell an admin."

mail.outgrown.subject: "Your new rights need credentials of your own"
mail.outgrown.body: "Your account {user} has been given more rights. An admin with fewer once set its password or email, so whatever they could have known does not get the new rights."
