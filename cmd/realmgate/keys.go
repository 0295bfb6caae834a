package main

func (a *app) addKeyCommands() {}
