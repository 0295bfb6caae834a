# What an app or a device leads to: consent, device codes and signing out.

consent.title: "Allow {app}?"
consent.subtitle: "It asks for access to your {realm} account."
consent.unchecked: "Nobody has checked its name. Go on only if you started this and know where it leads."
consent.abilities: "What the app will be able to do"
consent.destination: "You will go on to {address}. You can take this back under {link}."

returning.title: "Returning to {app}"

leave.unchecked: "Nobody has checked where it leads. Go on only if you know the address."
leave.go-on: "Go on to {address}"

logout.title: "Sign out of {realm}?"
logout.subtitle: "You will also be signed out of apps that you opened in this browser."
logout.stay-signed-in: "Stay signed in"

select-account.title: "Choose an account"
select-account.subtitle: "to continue to {app}"
select-account.continue: "Continue with this account"

signed-out.title: "You are signed out"
signed-out.subtitle: "You can close this window."
signed-out.sign-in-again: "Sign in again"

device.confirm.title: "Connect {app}?"
device.confirm.subtitle: "It will act as {user} at {realm}."
device.confirm.own-code-hint: "If someone sent you this code or link, deny it: they would get into your account."
device.confirm.own-code: "{code} must be the code on your own device."
device.confirm.unchecked: "Nobody has checked its name."
device.confirm.abilities: "What the device will be able to do"
device.confirm.requested-elsewhere: "Requested {time} from {address}, which is not this browser's address."
device.confirm.requested: "Requested {time}."

device.done.allowed-title: "Device connected"
device.done.denied-title: "Request denied"
device.done.allowed: "You can close this page and go back to {app}."
device.done.denied: "{app} got no access. You can close this page."
device.done.see-connected-apps: "See connected apps"
device.done.enter-another-code: "Enter another code"

device.enter.title: "Connect a device"
device.enter.subtitle: "Enter the code that your device or terminal shows."
device.enter.hint: "Never enter a code that someone else gave you."
